// Takes librtlsdr's place under the real SoapyRTLSDR module, and streams noise in real time.
// RTL_DONGLES lists SERIAL:PRODUCT, joined by commas. As the stream starts, the settings go to RTL_LOG.
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <sstream>
#include <thread>
#include <vector>

struct Dongle { std::string serial, product; uint32_t rate = 0, frequency = 0; int ppm = 0, gain = 0, bias = 0; };
static std::atomic<bool> cancelled;

static std::vector<Dongle> &dongles() {
    static std::vector<Dongle> all;
    std::istringstream list(all.empty() ? std::getenv("RTL_DONGLES") : "");
    for (std::string each; std::getline(list, each, ',');)
        all.push_back({each.substr(0, each.find(':')), each.substr(each.find(':') + 1)});
    return all;
}

extern "C" {
#ifdef KNOWS_V4
const char *rtlsdr_known_model = "Blog V4";
#endif

uint32_t rtlsdr_get_device_count() { return dongles().size(); }
const char *rtlsdr_get_device_name(uint32_t) { return "Generic RTL2832U OEM"; }
int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    std::strcpy(maker, "RTLSDRBlog");
    std::strcpy(product, dongles()[index].product.c_str());
    std::strcpy(serial, dongles()[index].serial.c_str());
    return 0;
}
int rtlsdr_get_index_by_serial(const char *serial) {
    for (size_t i = 0; i < dongles().size(); i++)
        if (dongles()[i].serial == serial) return i;
    return -3;
}
int rtlsdr_open(Dongle **dongle, uint32_t index) {  // Another process has it for the first half second.
    static const auto free = std::chrono::steady_clock::now() + std::chrono::milliseconds(500);
    return std::chrono::steady_clock::now() < free ? -6 : (*dongle = &dongles()[index], 0);
}
int rtlsdr_get_tuner_type(Dongle *) { return 5; }  // R820T.
int rtlsdr_get_tuner_gains(Dongle *, int *gains) {
    if (gains) gains[0] = 0, gains[1] = 496;
    return 2;
}

int rtlsdr_set_sample_rate(Dongle *dongle, uint32_t hz) { return dongle->rate = hz, 0; }
uint32_t rtlsdr_get_sample_rate(Dongle *dongle) { return dongle->rate; }
int rtlsdr_set_center_freq(Dongle *dongle, uint32_t hz) { return dongle->frequency = hz, 0; }
uint32_t rtlsdr_get_center_freq(Dongle *dongle) { return dongle->frequency; }
int rtlsdr_set_freq_correction(Dongle *dongle, int ppm) { return dongle->ppm == ppm ? -2 : (dongle->ppm = ppm, 0); }
int rtlsdr_get_freq_correction(Dongle *dongle) { return dongle->ppm; }
int rtlsdr_set_tuner_gain(Dongle *dongle, int tenths) { return dongle->gain = tenths, 0; }
int rtlsdr_get_tuner_gain(Dongle *dongle) { return dongle->gain; }
int rtlsdr_set_bias_tee(Dongle *dongle, int on) { return dongle->bias = on, 0; }

#define ACCEPT(name) int rtlsdr_##name(...) { return 0; }
ACCEPT(close) ACCEPT(reset_buffer) ACCEPT(set_agc_mode) ACCEPT(set_direct_sampling) ACCEPT(set_offset_tuning)
ACCEPT(set_testmode) ACCEPT(set_tuner_bandwidth) ACCEPT(set_tuner_gain_mode) ACCEPT(set_tuner_if_gain)

int rtlsdr_cancel_async(Dongle *) { return cancelled = true, 0; }
int rtlsdr_read_async(Dongle *dongle, void (*take)(unsigned char *, uint32_t, void *), void *context, uint32_t,
                      uint32_t length) {
    std::ofstream(std::getenv("RTL_LOG")) << "serial=" << dongle->serial << " rate=" << dongle->rate << " frequency="
        << dongle->frequency << " ppm=" << dongle->ppm << " gain=" << dongle->gain << " bias=" << dongle->bias
        << " buffer=" << length;
    std::vector<unsigned char> noise(length);
    for (auto &value : noise) value = 120 + std::rand() % 16;
    for (auto due = std::chrono::steady_clock::now(); !cancelled;) {
        std::this_thread::sleep_until(due += std::chrono::nanoseconds(500000000LL * length / dongle->rate));
        take(noise.data(), length, context);
    }
    return 0;
}
}
