/* A host that has a BLAS of its own, and loads and unloads the library. It is linked -rdynamic. */
#include "check.h"
#include <dlfcn.h>

/* As wrong as MATLAB's would be, whose integers have 64 bits. */
void dgemm_(void) { abort(); }
void cblas_dgemm(void) { abort(); }
void dgesdd_(void) { abort(); }

#define FIND(pointer, library, name) CHECK((*(void **)&(pointer) = dlsym(library, name)) != NULL)

int main(int count, char **arguments) {
    CHECK(count == 2 && dlsym(RTLD_DEFAULT, "dgemm_") != NULL);
    void *blas = dlopen("libopenblas.so.0", RTLD_NOW | RTLD_GLOBAL);
    void (*set_threads)(int);
    int (*get_threads)(void);
    CHECK(blas != NULL);
    FIND(set_threads, blas, "openblas_set_num_threads");
    FIND(get_threads, blas, "openblas_get_num_threads");
    set_threads(3);

    for (int round = 0; round < 3; round++) {
        void *library = dlopen(arguments[1], RTLD_NOW);
        simple_fn *solve;
        CHECK(library != NULL);
        FIND(solve, library, "kronreg_solve_simple");
        solve_and_check(solve);
        CHECK(dlclose(library) == 0);
        CHECK(get_threads() == 3);
    }
    return 0;
}
