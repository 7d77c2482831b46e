/* On loading, OpenBLAS starts a thread and maps 128 MiB for every core, unless the environment
 * says otherwise. Our copy never uses them, and the environment belongs to the host, so the linker
 * sends OpenBLAS's look at OPENBLAS_NUM_THREADS here. */
__attribute__((visibility("hidden"))) int __wrap_openblas_num_threads_env(void) { return 1; }
