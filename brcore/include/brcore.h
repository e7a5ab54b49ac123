/* The public C API of brcore, for C and C++. Later versions only add to it.
 *
 *     #include <brcore/include/brcore.h>       compile with -I and the folder that brcore.get_include() gives
 *     if (import_brcore() < 0) return NULL;    once, with the GIL, in each source file that calls the rest
 *
 * Nothing is linked. No function but import_brcore and brcore_model_data needs the GIL, and none prints or keeps state.
 * Prepared data is only read, so any number of threads may use it at once. brcore/api.pxd says what each function
 * does; here its name has the prefix brcore_, and each constant's has BRCORE_.
 */
#ifndef BRCORE_H
#define BRCORE_H

#include <Python.h>
#include <stdint.h>
#include <string.h>

#define BRCORE_API_VERSION 2
#define BRCORE_CAPSULE_NAME "brcore.data"
#define BRCORE_MISSING (-2147483647)

enum { BRCORE_OK = 0, BRCORE_OUTSIDE_DOMAIN = 1, BRCORE_BAD_ARGUMENT = 2, BRCORE_BAD_COUNT = 3, BRCORE_NO_MEMORY = 4 };
enum { BRCORE_BETA_NB = 0, BRCORE_MODIFIED_NB = 1, BRCORE_BINOMIAL = 2 };
enum { BRCORE_BVNB = 0, BRCORE_BP = 1, BRCORE_NEGBIN = 2, BRCORE_POISSON = 3 };

#ifdef __cplusplus
extern "C" {
#endif

static int (*brcore_api_version)(void);
static int (*brcore_prepare)(void **data, const int64_t *counts, int64_t rows, int series, int thinning, int innovation,
                             double l);
static int (*brcore_parameter_count)(const void *data);
static void (*brcore_free_data)(void *data);

static int (*brcore_loglike)(const void *data, const double *params, int count, double *value);
static int (*brcore_score)(const void *data, const double *params, int count, double *value, double *gradient);
static int (*brcore_hessian)(const void *data, const double *params, int count, double *value, double *gradient,
                             double *second);

static int (*brcore_loglike_batch)(const void *data, const double *params, int64_t vectors, int count, double *values);
static int (*brcore_score_batch)(const void *data, const double *params, int64_t vectors, int count, double *values,
                                 double *gradients);
static int (*brcore_hessian_batch)(const void *data, const double *params, int64_t vectors, int count, double *values,
                                   double *gradients, double *seconds);

static int (*brcore_transition_logpmf)(const int64_t *y, const int64_t *given, int series, int thinning, int innovation,
                                       double l, const double *params, int count, double *value);
static int (*brcore_logpmf_rows)(const int64_t *y, const int64_t *given, int64_t rows, int series, int thinning,
                                 int innovation, double l, const double *params, int count, double *values,
                                 double *gradients);

/* The prepared data in what Model.capsule() returned, which stays valid while that object lives. Returns NULL, with
 * an exception set, for any other object. */
static inline const void *brcore_model_data(PyObject *capsule) {
    return PyCapsule_GetPointer(capsule, BRCORE_CAPSULE_NAME);
}

static inline int brcore_find_(PyObject *table, const char *name, void *function) {
    PyObject *entry = PyDict_GetItemString(table, name);
    void *address = entry ? PyCapsule_GetPointer(entry, PyCapsule_GetName(entry)) : NULL;
    if (!address) {
        PyErr_Format(PyExc_ImportError, "this module needs version %d of brcore's C API, but the installed brcore "
                     "has no %s; upgrade brinar", BRCORE_API_VERSION, name);
        return 0;
    }
    memcpy(function, &address, sizeof address); /* ISO C has no cast from data to a function */
    return 1;
}

/* Returns 0, or -1 with an exception set. */
static inline int import_brcore(void) {
    PyObject *module = PyImport_ImportModule("brcore.api");
    PyObject *table = module ? PyObject_GetAttrString(module, "__pyx_capi__") : NULL;
#define BRCORE_FIND_(name) brcore_find_(table, #name, &brcore_##name)
    int found = table && BRCORE_FIND_(api_version) && BRCORE_FIND_(prepare) && BRCORE_FIND_(parameter_count) &&
                BRCORE_FIND_(free_data) && BRCORE_FIND_(loglike) && BRCORE_FIND_(score) && BRCORE_FIND_(hessian) &&
                BRCORE_FIND_(loglike_batch) && BRCORE_FIND_(score_batch) && BRCORE_FIND_(hessian_batch) &&
                BRCORE_FIND_(transition_logpmf) && BRCORE_FIND_(logpmf_rows);
#undef BRCORE_FIND_
    Py_XDECREF(table);
    Py_XDECREF(module);
    return found ? 0 : -1;
}

#ifdef __cplusplus
}
#endif

#endif
