/* Rust's standard library takes its random bytes from ProcessPrng in bcryptprimitives.dll, which Wine 8 lacks.
 * This stands in for it in the tests, and nowhere else. */
#include <stddef.h>

/* RtlGenRandom, under the name that advapi32.dll exports. */
unsigned char SystemFunction036(void *bytes, unsigned long count);

int ProcessPrng(void *bytes, size_t count) { return SystemFunction036(bytes, (unsigned long)count); }
