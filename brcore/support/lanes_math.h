/* exp and log of a vector register, in the operators of GCC and clang. The including file defines the register's type
   BR(part), its unsigned integer twin BR(bits), BR(part_all) and BR(part_fma). */
#define BR_LN2_HIGH 0.693147180369123816490 /* few enough bits that its product with an exponent is exact */
#define BR_LN2_LOW 1.90821492927058770002e-10
#define every BR(part_all)
#define madd BR(part_fma)

/* For x < 709: 2^n exp(r), with |r| <= log(2)/2 and exp(r) from its Taylor series. */
BR_INLINE BR(part) BR(part_exp)(BR(part) x) {
    const double round = 0x1.8p52;
    BR(part) shifted = madd(x, every(1.4426950408889634), every(round)), n = shifted - round;
    BR(part) r = madd(n, every(-BR_LN2_LOW), madd(n, every(-BR_LN2_HIGH), x));
    /* The terms from r^2 on, odd and even apart, so that each half waits on only half as many steps. */
    double coefficient = 1.0 / 6227020800.0;
    BR(part) square = r * r, odd = every(coefficient), even = every(coefficient *= 13);
    BR_UNROLL for (int k = 12; k > 2; k -= 2) {
        odd = madd(odd, square, every(coefficient *= k));
        even = madd(even, square, every(coefficient *= k - 1));
    }
    BR(part) series = madd(madd(odd, r, even), square, r) + 1;
    return (BR(part))(((BR(bits))series + ((BR(bits))shifted << 52)) & (BR(bits))(x >= every(-708)));
}

/* For positive normal x: n log(2) + 2 atanh((f - 1)/(f + 1)), with f within a factor sqrt(2) of 1. */
BR_INLINE BR(part) BR(part_log)(BR(part) x) {
    const unsigned long long root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    BR(bits) bits = (BR(bits))x + (one - root_half);
    BR(part) n = (BR(part))(bits >> 52 | (BR(bits))every(0x1p52)) - (0x1p52 + 1023);
    BR(part) f = (BR(part))((bits & 0xfffffffffffffULL) + root_half);
    BR(part) s = (f - 1) / (f + 1), s2 = s * s, s4 = s2 * s2, even = every(2.0 / 17), odd = every(2.0 / 19);
    BR_UNROLL for (int k = 13; k > 0; k -= 4) {
        even = madd(even, s4, every(2.0 / k));
        odd = madd(odd, s4, every(2.0 / (k + 2)));
    }
    return madd(n, every(BR_LN2_HIGH + BR_LN2_LOW), s * madd(odd, s2, even));
}

#undef every
#undef madd
