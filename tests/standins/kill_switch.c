/* Preloaded, this kills its process just before a chosen call that would change a file.
   Or it fails that call and all later ones, as a full disk that copies on write would. */
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static long calls_left = -1;
static int only_fail;

void kill_after(long calls) { calls_left = calls; }

void fail_after(long calls) { calls_left = calls, only_fail = 1; }

static int fails(int fd) {
    struct stat file;
    if (calls_left > 0) calls_left--;
    else if (calls_left == 0) {
        if (!only_fail) raise(SIGKILL);
        if (fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && file.st_nlink) return errno = ENOSPC;
    }
    return 0;
}

ssize_t write(int fd, const void *data, size_t size) {
    if (fails(fd)) return -1;
    return syscall(SYS_write, fd, data, size);
}

ssize_t pwrite(int fd, const void *data, size_t size, off_t offset) {
    if (fails(fd)) return -1;
    return syscall(SYS_pwrite64, fd, data, size, offset);
}

int ftruncate(int fd, off_t size) {
    if (fails(fd)) return -1;
    return syscall(SYS_ftruncate, fd, size);
}

ssize_t pwrite64(int, const void *, size_t, off64_t) __attribute__((alias("pwrite")));
int ftruncate64(int, off64_t) __attribute__((alias("ftruncate")));
