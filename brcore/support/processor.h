/* The vector instructions that this processor has and that its operating system keeps across threads. */
#ifndef BRCORE_PROCESSOR_H
#define BRCORE_PROCESSOR_H

/* GCC on Windows does not align the stack for AVX. BRCORE_SCALAR builds what a compiler without GCC's vectors would. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32) && !defined(BRCORE_SCALAR)
#define BR_HAS_AVX 1
#else
#define BR_HAS_AVX 0
#endif

enum { BR_PORTABLE, BR_AVX2, BR_AVX512 };

#if BR_HAS_AVX
#include <cpuid.h>

/* __builtin_cpu_supports would need a runtime library that some linkers on macOS leave out. A virtual machine takes
   many microseconds to answer, so ask only when a module is loaded. */
static int br_best_instructions(void) {
    const unsigned basic = bit_OSXSAVE | bit_AVX | bit_FMA, keeps_256_bits = 0x6, keeps_512_bits = 0xe6;
    unsigned a, b, c, d, kept;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basic) != basic) return BR_PORTABLE;
    __asm__ volatile("xgetbv" : "=a"(kept), "=d"(d) : "c"(0));
    if ((kept & keeps_256_bits) != keeps_256_bits || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2))
        return BR_PORTABLE;
    return (kept & keeps_512_bits) == keeps_512_bits && (b & bit_AVX512F) && (b & bit_AVX512DQ) ? BR_AVX512 : BR_AVX2;
}
#else
static int br_best_instructions(void) { return BR_PORTABLE; }
#endif

#endif
