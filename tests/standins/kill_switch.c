/* Preloaded, this kills its process just before a chosen call that would change a file. */
#define _GNU_SOURCE
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

static long calls_left = -1;

void kill_after(long calls) { calls_left = calls; }

static void count(void) {
    if (calls_left >= 0 && calls_left-- == 0) raise(SIGKILL);
}

ssize_t write(int fd, const void *data, size_t size) {
    count();
    return syscall(SYS_write, fd, data, size);
}

ssize_t pwrite(int fd, const void *data, size_t size, off_t offset) {
    count();
    return syscall(SYS_pwrite64, fd, data, size, offset);
}

int ftruncate(int fd, off_t size) {
    count();
    return syscall(SYS_ftruncate, fd, size);
}

ssize_t pwrite64(int, const void *, size_t, off64_t) __attribute__((alias("pwrite")));
int ftruncate64(int, off64_t) __attribute__((alias("ftruncate")));
