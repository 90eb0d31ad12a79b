/* A stand-in for librtlsdr that plays files as dongles, with the real library's awkward habits.
 *
 * STANDIN_DONGLE_0, _1, ... each describe one dongle as "key=value" lines; see dongles.py.
 * Calls that change a dongle are appended to the file STANDIN_LOG.
 */
#include <math.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MAX_DONGLES = 8, IDLE = 0, RUNNING, CANCELLING };

typedef void (*callback_t)(unsigned char *, uint32_t, void *);
typedef struct {
    int index, open, ppm, gain, if_mode;
    uint32_t rate, frequency;
    atomic_int state;
} dongle_t;

static dongle_t dongles[MAX_DONGLES];
static const int GAINS[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157, 166, 197, 207, 229, 254,
                            280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496};

static const char *description(int index) {
    char name[32];
    snprintf(name, sizeof name, "STANDIN_DONGLE_%d", index);
    return getenv(name);
}

static char *text(int index, const char *key, char *out, size_t size) {
    char needle[64];
    snprintf(needle, sizeof needle, "\n%s=", key);
    const char *found = strstr(description(index), needle);
    const char *value = found ? found + strlen(needle) : "";
    snprintf(out, size, "%.*s", (int)strcspn(value, "\n"), value);
    return out;
}

static double number(int index, const char *key) {
    char value[64];
    return atof(text(index, key, value, sizeof value));
}

static int unplugged(int index) {
    char path[4096];
    return !access(text(index, "unplugged_by", path, sizeof path), F_OK);
}

static int note(dongle_t *d, const char *call, long value) {
    if (!d->open) abort(); /* the real library would be using freed memory */
    FILE *log = fopen(getenv("STANDIN_LOG"), "a");
    fprintf(log, "%d %s %ld\n", d->index, call, value);
    fclose(log);
    return 0;
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

/* The transfer whose callback is running on this thread, and when the first dongle started. */
static _Thread_local struct { dongle_t *dongle; long position; double arrival; } transfer;
static _Atomic double epoch;

/* These two are no part of librtlsdr; see dongle_clock.py. */
double standin_arrival(void) { return transfer.dongle ? transfer.arrival : NAN; }
void standin_note_hold(void) {
    if (transfer.dongle) note(transfer.dongle, "held_at", transfer.position);
}

static void sleep_until(dongle_t *d, double due) {
    for (double left; d->state == RUNNING && (left = due - now()) > 0;)
        nanosleep(&(struct timespec){0, (long)(1e9 * (left < 0.05 ? left : 0.05))}, NULL);
}

uint32_t rtlsdr_get_device_count(void) {
    int count = 0;
    while (count < MAX_DONGLES && description(count) && !unplugged(count)) count++;
    return count;
}

const char *rtlsdr_get_device_name(uint32_t index) { return "Generic RTL2832U OEM"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    if (index >= rtlsdr_get_device_count()) return -2;
    if (number(index, "open_error") == -3) return -3; /* reading strings needs access too */
    if (maker) strcpy(maker, "Realtek");
    if (product) strcpy(product, "RTL2838UHIDIR");
    if (serial) text(index, "serial", serial, 256);
    return 0;
}

int rtlsdr_get_index_by_serial(const char *wanted) {
    char serial[256];
    for (uint32_t i = 0; i < rtlsdr_get_device_count(); i++)
        if (!rtlsdr_get_device_usb_strings(i, NULL, NULL, serial) && !strcmp(serial, wanted)) return i;
    return rtlsdr_get_device_count() ? -3 : -2;
}

int rtlsdr_open(dongle_t **out, uint32_t index) {
    if (index >= rtlsdr_get_device_count()) return -1;
    int error = dongles[index].open ? -6 : (int)number(index, "open_error");
    if (error) {
        fprintf(stderr, "usb_open error %d\n", error);
        return error;
    }
    fprintf(stderr, "Found Rafael Micro R820T tuner\n");
    dongles[index] = (dongle_t){.index = index, .open = 1};
    *out = &dongles[index];
    return note(*out, "open", 0);
}

int rtlsdr_close(dongle_t *d) {
    if (d->state != IDLE) abort(); /* the real library would wait for ever */
    note(d, "close", 0);
    return d->open = 0;
}

int rtlsdr_set_center_freq(dongle_t *d, uint32_t hz) {
    if (hz < 24000000 || hz > 1766000000) fprintf(stderr, "[R82XX] PLL not locked!\n");
    return note(d, "frequency", d->frequency = hz);
}

int rtlsdr_set_freq_correction(dongle_t *d, int ppm) {
    return ppm == d->ppm ? -2 : note(d, "ppm", d->ppm = ppm);
}

int rtlsdr_set_sample_rate(dongle_t *d, uint32_t hz) {
    if (hz <= 225000 || hz > 3200000 || (hz > 300000 && hz <= 900000)) return -22;
    return note(d, "rate", d->rate = hz);
}

int rtlsdr_get_tuner_gains(dongle_t *d, int *gains) {
    if (gains) memcpy(gains, GAINS, sizeof GAINS);
    return sizeof GAINS / sizeof *GAINS;
}

int rtlsdr_get_tuner_type(dongle_t *d) { return (int)number(d->index, "tuner"); }
int rtlsdr_set_dithering(dongle_t *d, int on) {
    return rtlsdr_get_tuner_type(d) == 5 ? note(d, "dithering", on) : 1;
}
uint32_t rtlsdr_get_center_freq(dongle_t *d) { return d->frequency; }
uint32_t rtlsdr_get_sample_rate(dongle_t *d) { return d->rate; }
int rtlsdr_get_freq_correction(dongle_t *d) { return d->ppm; }
int rtlsdr_get_tuner_gain(dongle_t *d) { return rtlsdr_get_tuner_type(d) == 5 ? d->gain : 0; }
int rtlsdr_set_tuner_gain(dongle_t *d, int tenths) { return note(d, "gain", d->gain = tenths); }
int rtlsdr_set_tuner_gain_mode(dongle_t *d, int on) { return note(d, "manual_gain", on); }
int rtlsdr_set_agc_mode(dongle_t *d, int on) { return note(d, "agc", on); }
int rtlsdr_set_testmode(dongle_t *d, int on) { return note(d, "test_mode", on); }
int rtlsdr_set_bias_tee_gpio(dongle_t *d, int pin, int on) {
    char name[16];
    snprintf(name, sizeof name, "gpio_%d", pin);
    return note(d, name, on);
}
int rtlsdr_set_bias_tee(dongle_t *d, int on) { return rtlsdr_set_bias_tee_gpio(d, 0, on); }
int rtlsdr_set_tuner_if_mode(dongle_t *d, int mode) {
    if (rtlsdr_get_tuner_type(d) < 5) return -1;
    d->if_mode = mode;
    return d->state == RUNNING ? note(d, "if_mode", mode) : 0;
}
int rtlsdr_reset_buffer(dongle_t *d) { return note(d, "reset", 0); }

int rtlsdr_cancel_async(dongle_t *d) {
    int running = RUNNING;
    if (!d->open) abort();
    return atomic_compare_exchange_strong(&d->state, &running, CANCELLING) ? 0 : -2;
}

/* Copy `count` samples from `position` of the file, which repeats. */
static void fetch(FILE *file, long length, long position, long count, unsigned char *out) {
    while (count > 0) {
        fseek(file, 2 * (position % length), SEEK_SET);
        long got = fread(out, 2, count, file);
        out += 2 * got, position += got, count -= got;
    }
}

int rtlsdr_read_async(dongle_t *d, callback_t callback, void *context, uint32_t n_buffers,
                      uint32_t bytes) {
    if (d->state != IDLE) return -2;
    if (number(d->index, "start_error")) return (int)number(d->index, "start_error");
    if (!n_buffers) n_buffers = 15;
    if (!bytes || bytes % 512) bytes = 262144;
    /* An R82xx's register 0x0C. Bit 4 hands its IF gain to the demodulator, whatever the gain mode. */
    if (rtlsdr_get_tuner_type(d) >= 5) note(d, "if_register", 0xE0 | (d->if_mode ? d->if_mode - 10000 : 0x10));
    note(d, "stream_bytes", (long)n_buffers * bytes);

    char path[4096];
    FILE *file = fopen(text(d->index, "file", path, sizeof path), "rb");
    fseek(file, 0, SEEK_END);
    const long length = ftell(file) / 2, count = bytes / 2;
    const long unplug_at = number(d->index, "unplug_at"), stall_at = number(d->index, "stall_at");
    const int overflows = number(d->index, "overflows");
    const double per_second = d->rate * number(d->index, "speed");
    const double start = now() + number(d->index, "delay_s");
    atomic_compare_exchange_strong(&epoch, &(double){0}, now());
    long drop_at = number(d->index, "drop_at"), drop = number(d->index, "drop"), position = 0;
    unsigned char *buffer = malloc(bytes);

    for (d->state = RUNNING; d->state == RUNNING;) {
        long before = drop && drop_at < position + count ? drop_at - position : count;
        if (before < 0) before = 0;
        fetch(file, length, position, before, buffer);
        if (before < count) position += drop, drop = 0; /* no flag, no counter: just gone */
        fetch(file, length, position + before, count - before, buffer + 2 * before);
        position += count;
        if ((unplug_at && position > unplug_at) || unplugged(d->index)) break; /* looks like a cancel */
        const int stalled = stall_at && position > stall_at;
        if (stalled) note(d, "stalled", position - count);
        sleep_until(d, stalled ? 1e18 : start + position / per_second);
        if (d->state != RUNNING) break;
        if (number(d->index, "log_transfers")) note(d, "delivered", position);
        transfer.dongle = d, transfer.position = position;
        transfer.arrival = epoch + number(d->index, "delay_s") + (double)position / d->rate;
        callback(buffer, bytes, context);
        transfer.dongle = NULL;
        memset(buffer, 0, bytes); /* it is recycled */

        long excess = (now() - start) * per_second - position - n_buffers * count;
        if (overflows && excess > 0 && !drop) { /* the full buffers come first, then the loss */
            drop_at = position + n_buffers * count;
            note(d, "overflow", drop = excess);
        }
    }
    free(buffer);
    fclose(file);
    d->state = IDLE;
    return note(d, "streamed", position);
}

/* pyrtlsdr binds these when it is imported, but a capture has no use for them. */
#define UNUSED(name) int rtlsdr_##name(void) { abort(); }
UNUSED(set_xtal_freq) UNUSED(get_xtal_freq) UNUSED(set_direct_sampling)
UNUSED(read_sync) UNUSED(wait_async)
#ifndef STOCK /* the libraries of Linux distributions lack these */
UNUSED(set_gpio_output) UNUSED(set_gpio_input) UNUSED(set_gpio_bit) UNUSED(get_gpio_bit)
UNUSED(set_gpio_byte) UNUSED(get_gpio_byte) UNUSED(set_gpio_status)
#endif
