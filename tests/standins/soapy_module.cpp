// A SoapySDR module, driver=standin, that plays files as radios with their real modules' habits.
//
//   model=b210    SoapyUHD: two channels in one stream, which must start at a set time; time stamps
//   model=rspduo  SoapySDRPlay3: listed once per mode; one stream per channel; one gain, made of
//                 reductions and automatic at first; a rate that it lacks is ignored
//   model=hackrf  SoapyHackRF: one channel of bytes; any setting is repeated back
//   model=pluto   twelve bits in CS16
//
// Serials A and B are plugged in. The other arguments are described in soapy.py.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <stdexcept>
#include <unistd.h>

using namespace SoapySDR;
using std::string;
typedef std::vector<string> Names;

static double now() {
    timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void sleep_until(double due) {
    for (double left; (left = due - now()) > 0;) usleep(1e6 * std::min(left, 0.5));
}

static bool unplugged(const Kwargs &args) {
    return args.count("unplugged_by") && !access(args.at("unplugged_by").c_str(), F_OK);
}

struct Playing {
    std::vector<size_t> channels;
    string format;
    double start = 0;
    long position = 0, next_drop = 0;
    bool active = false, gone = false;
};

class Standin : public Device {
    Kwargs args;
    string model;
    std::vector<short> samples[2];
    double rate = 2e6, frequency = 200e6;
    std::map<string, double> gains[2];
    bool automatic, bias = false;
    int open_streams = 0;

    bool is(const char *name) const { return model == name; }
    string text(const string &key) const { return args.count(key) ? args.at(key) : ""; }
    double number(const string &key) const { return atof(text(key).c_str()); }
    size_t tuner(size_t channel) const { return is("rspduo") ? 0 : channel; }
    string bias_key() const { return is("rspduo") ? "biasT_ctrl" : is("hackrf") ? "bias_tx" : ""; }

    void note(const string &call, size_t channel, const string &value = "") const {
        if (FILE *log = fopen(text("log").c_str(), "a")) {
            fprintf(log, "%s|%s|%zu|%s\n", text("serial").c_str(), call.c_str(), channel, value.c_str());
            fclose(log);
        }
    }

    void hang_if(const char *when) const {
        if (text("hang") != when) return;
        note("hanging", 0);
        sleep_until(1e18);
    }

    void copy(const Playing &p, void *const *buffers, long count) const {
        for (size_t row = 0; row < p.channels.size(); row++) {
            const short *from = samples[p.channels[row]].data();
            const long size = samples[p.channels[row]].size();
            const char kind = p.format == "CS8" ? 'b' : p.format == "CS16" ? 's' : 'f';
            const int shift = is("pluto") ? 4 : 0;
            for (long i = 0, at = 2 * p.position % size; i < 2 * count; i++, at = at + 1 < size ? at + 1 : 0) {
                if (kind == 'b') ((signed char *)buffers[row])[i] = from[at] >> 8;
                if (kind == 's') ((short *)buffers[row])[i] = from[at] >> shift;
                if (kind == 'f') ((float *)buffers[row])[i] = from[at] / 32768.0f;
            }
        }
    }

public:
    Standin(const Kwargs &given) : args(given), model(text("model")), automatic(is("rspduo")) {
        if (text("refuse") == "open") throw std::runtime_error("hackrf open\nfailed");
        hang_if("open");
        for (int channel = 0; channel < 2; channel++) {
            if (FILE *file = fopen(text(channel ? "file1" : "file0").c_str(), "rb")) {
                fseek(file, 0, SEEK_END);
                samples[channel].resize(ftell(file) / 2);
                rewind(file);
                samples[channel].resize(fread(samples[channel].data(), 2, samples[channel].size(), file));
                fclose(file);
            }
        }
        note("open", 0, text("mode"));
    }

    ~Standin() {
        if (open_streams) abort();
        note("close", 0);
    }

    size_t getNumChannels(const int) const { return is("b210") || text("mode") == "DT" ? 2 : 1; }

    Names listAntennas(const int, const size_t channel) const {
        if (is("rspduo")) return {channel ? "Tuner 2 50 ohm" : "Tuner 1 50 ohm"};
        return is("b210") ? Names{"TX/RX", "RX2"} : Names{"TX/RX"};
    }
    void setAntenna(const int, const size_t channel, const string &name) { note("antenna", channel, name); }

    RangeList getSampleRateRange(const int, const size_t) const {
        return {is("rspduo") ? Range(62500, 2e6) : is("hackrf") ? Range(1e6, 20e6) : Range(62500, 30e6)};
    }
    void setSampleRate(const int, const size_t, const double asked) {
        const double halvings = std::log2(2e6 / asked);
        if (is("rspduo") && halvings != std::floor(halvings))
            return log(SOAPY_SDR_WARNING, "invalid sample rate. Sample rate unchanged.");
        rate = is("b210") ? 32e6 / std::round(32e6 / asked) : asked;
    }
    double getSampleRate(const int, const size_t) const { return rate; }

    RangeList getFrequencyRange(const int, const size_t) const { return {Range(is("b210") ? 42e6 : 1e3, 2e9)}; }
    void setFrequency(const int, const size_t, const double asked, const Kwargs &) {
        if (text("refuse") != "tune") frequency = is("b210") ? asked - 0.25 : asked;
    }
    double getFrequency(const int, const size_t) const { return frequency; }
    bool hasFrequencyCorrection(const int, const size_t) const { return is("rspduo"); }
    void setFrequencyCorrection(const int, const size_t channel, const double ppm) {
        note("ppm", channel, std::to_string((int)ppm));
    }

    // The library itself shares an overall gain among these stages.
    Names listGains(const int, const size_t) const {
        return is("rspduo") ? Names{"IFGR", "RFGR"} : is("hackrf") ? Names{"LNA", "AMP", "VGA"} : Names{"PGA"};
    }
    Range getGainRange(const int, const size_t, const string &name) const {
        if (name == "IFGR") return Range(20, 59);
        return Range(0, name == "RFGR" ? 9 : name == "LNA" ? 40 : name == "AMP" ? 14 : name == "VGA" ? 62 : 76);
    }
    bool hasGainMode(const int, const size_t) const { return !is("hackrf"); }
    void setGainMode(const int, const size_t, const bool on) { automatic = on; }
    bool getGainMode(const int, const size_t) const { return automatic; }
    void setGain(const int, const size_t channel, const string &name, const double value) {
        if (name == "IFGR" && automatic) return;
        gains[tuner(channel)][name] = std::floor(value);
        note(name, channel, std::to_string((int)value));
    }
    double getGain(const int, const size_t channel, const string &name) const {
        return gains[tuner(channel)].count(name) ? gains[tuner(channel)].at(name) : 0;
    }

    string readSetting(const string &key) const { return key != bias_key() ? "" : bias ? "true" : "false"; }
    void writeSetting(const string &key, const string &value) {
        if (key == bias_key()) bias = value == "true", note("bias", 0, value);
    }

    bool hasHardwareTime(const string &) const { return is("b210"); }
    long long getHardwareTime(const string &) const { return 1e9 * now(); }

    string getNativeStreamFormat(const int, const size_t, double &full_scale) const {
        full_scale = is("hackrf") ? 128 : is("rspduo") ? 32767 : is("pluto") ? 2048 : 32768;
        return is("hackrf") ? "CS8" : "CS16";
    }

    Stream *setupStream(const int direction, const string &format, const std::vector<size_t> &channels, const Kwargs &) {
        if (direction != SOAPY_SDR_RX) abort();
        if (channels.size() > 1 && !is("b210")) throw std::runtime_error("setupStream invalid channel selection");
        Playing *p = new Playing{channels, format};
        if (is("b210") || channels[0] == number("drop_channel")) p->next_drop = number("drop_at");
        open_streams++;
        return (Stream *)p;
    }

    void closeStream(Stream *stream) {
        hang_if("close");
        delete (Playing *)stream;
        open_streams--;
    }

    size_t getStreamMTU(Stream *) const { return is("b210") ? 2040 : is("hackrf") ? 131072 : 65536; }

    int activateStream(Stream *stream, const int flags, const long long time_ns, const size_t) {
        Playing &p = *(Playing *)stream;
        if (text("refuse") == "start") {
            log(SOAPY_SDR_ERROR, "error in activateStream() - Init() failed");
            return SOAPY_SDR_NOT_SUPPORTED;
        }
        if (flags && !is("b210")) return SOAPY_SDR_NOT_SUPPORTED;
        if (p.channels.size() > 1 && !(flags & SOAPY_SDR_HAS_TIME))
            throw std::runtime_error("stream now on multiple channels in a single streamer will fail to time align");
        p.start = flags ? 1e-9 * time_ns : now();
        p.active = true;
        return 0;
    }

    int deactivateStream(Stream *stream, const int, const long long) {
        ((Playing *)stream)->active = false;
        return 0;
    }

    int readStream(Stream *stream, void *const *buffers, const size_t most, int &flags, long long &time_ns, const long timeout_us) {
        Playing &p = *(Playing *)stream;
        if (!p.active) abort();
        const double per_second = rate * number("speed"), give_up = now() + 1e-6 * timeout_us;
        const long vanish_at = number("vanish_at"), reset_at = number("clock_reset_at");
        if ((vanish_at && p.position >= vanish_at) || (p.gone = p.gone || unplugged(args))) {
            if (text("vanish") == "abort") abort();
            hang_if("read");
            if (text("vanish") == "throw") throw std::runtime_error("usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE");
            if (text("vanish") == "code") return SOAPY_SDR_NOT_SUPPORTED;
            return sleep_until(give_up), SOAPY_SDR_TIMEOUT;
        }
        if (p.next_drop && p.position >= p.next_drop) { // the oldest went, and a queue of newer ones waits
            p.position += number("drop");
            p.next_drop = number("drop_every") ? p.position + number("drop_every") : 0;
            sleep_until(p.start + (p.position + number("queued")) / per_second);
            if (!number("unflagged")) return log(SOAPY_SDR_SSI, "O"), SOAPY_SDR_OVERFLOW;
        }
        long count = is("b210") ? most : std::min(most, is("rspduo") ? size_t(65536 * rate / 2e6) : getStreamMTU(stream));
        for (long stop : {vanish_at, p.next_drop})
            if (stop > p.position) count = std::min(count, stop - p.position);
        const double due = p.start + (p.position + count) / per_second;
        sleep_until(std::min(due, give_up));
        if (due > give_up) return SOAPY_SDR_TIMEOUT;
        copy(p, buffers, count);
        flags = is("b210") ? SOAPY_SDR_HAS_TIME : 0;
        const double zero = reset_at && p.position >= reset_at ? number("clock_reset_to") : p.start;
        time_ns = std::llround(1e9 * zero) + std::llround(1e9 * p.position / rate);
        p.position += count;
        return count;
    }
};

static KwargsList find(const Kwargs &args) {
    KwargsList found;
    if (unplugged(args)) return found;
    const bool duo = args.count("model") && args.at("model") == "rspduo";
    for (const string serial : {"B", "A"}) {
        for (const string &mode : duo ? Names{"ST", "DT", "MA"} : Names{""}) {
            if (args.count("serial") && args.at("serial") != serial) continue;
            if (args.count("mode") && args.at("mode") != mode) continue;
            found.push_back({{"serial", serial}, {"label", "Stand-in, number " + serial}});
            // The library hands out any open device that was found alike, even one that hangs.
            if (args.count("log")) found.back()["log"] = args.at("log");
            if (duo) found.back()["mode"] = mode;
        }
    }
    return found;
}

static Device *make(const Kwargs &args) { return new Standin(args); }

static Registry registered("standin", &find, &make, SOAPY_SDR_ABI_VERSION);
