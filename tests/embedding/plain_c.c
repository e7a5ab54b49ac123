/* An extension in plain C, which is also valid C++. Its arguments are C-ordered NumPy arrays of the right sizes.
 *
 *     cc -shared -fPIC -I<brcore.get_include()> -I<Python's headers> plain_c.c -o plain_c.so
 */
#include <brcore/include/brcore.h>

/* evaluate(model.capsule(), params, values, gradients, hessians): fill the last three for each row of params. */
static PyObject *evaluate(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *capsule;
    Py_buffer params, values, gradients, hessians;
    int status = BRCORE_BAD_ARGUMENT;
    if (!PyArg_ParseTuple(args, "Oy*w*w*w*", &capsule, &params, &values, &gradients, &hessians)) return NULL;
    const void *data = brcore_model_data(capsule);
    if (data) {
        Py_BEGIN_ALLOW_THREADS
        status = brcore_hessian_batch(data, (const double *)params.buf, values.len / sizeof(double),
                                      brcore_parameter_count(data), (double *)values.buf, (double *)gradients.buf,
                                      (double *)hessians.buf);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&params), PyBuffer_Release(&values), PyBuffer_Release(&gradients), PyBuffer_Release(&hessians);
    return data ? PyLong_FromLong(status) : NULL;
}

/* rows(y, given, params, l, values, gradients): the paper's model for two series, with parameters for each row. */
static PyObject *rows(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer y, given, params, values, gradients;
    double l;
    if (!PyArg_ParseTuple(args, "y*y*y*dw*w*", &y, &given, &params, &l, &values, &gradients)) return NULL;
    int status = brcore_logpmf_rows((const int64_t *)y.buf, (const int64_t *)given.buf, values.len / sizeof(double), 2,
                                    BRCORE_BETA_NB, BRCORE_BVNB, l, (const double *)params.buf, 5, (double *)values.buf,
                                    (double *)gradients.buf);
    PyBuffer_Release(&y), PyBuffer_Release(&given), PyBuffer_Release(&params);
    PyBuffer_Release(&values), PyBuffer_Release(&gradients);
    return PyLong_FromLong(status);
}

static PyMethodDef methods[] = {{"evaluate", evaluate, METH_VARARGS}, {"rows", rows, METH_VARARGS}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "plain_c", NULL, -1, methods};

PyMODINIT_FUNC PyInit_plain_c(void) { return import_brcore() < 0 ? NULL : PyModule_Create(&definition); }
