/* Preloaded into doorward: adds the seconds in the file that CLOCK_FILE names to the time of day. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

static int (*real_clock)(clockid_t, struct timespec *);
static const volatile int64_t *seconds_ahead;

__attribute__((constructor)) static void open_clock(void) {
    real_clock = dlsym(RTLD_NEXT, "clock_gettime");
    const char *path = getenv("CLOCK_FILE");
    void *mapped = path ? mmap(NULL, sizeof(int64_t), PROT_READ, MAP_SHARED, open(path, O_RDONLY), 0) : MAP_FAILED;
    if (mapped == MAP_FAILED) {
        abort();
    }
    seconds_ahead = mapped;
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    if (!real_clock) {
        open_clock();
    }
    int result = real_clock(clock, time);
    if (result == 0 && clock == CLOCK_REALTIME) {
        time->tv_sec += *seconds_ahead;
    }
    return result;
}
