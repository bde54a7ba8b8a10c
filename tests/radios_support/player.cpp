// A SoapySDR module that plays a file of cf32 samples, with faults on demand. __init__.py lists its arguments.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <fstream>
#include <sstream>
#include <thread>

using SoapySDR::Kwargs;
using Names = std::vector<std::string>;
using Text = const std::string &;
constexpr long long SECOND = 1000000000;

static long long steadyNs() { return std::chrono::steady_clock::now().time_since_epoch().count(); }
static void sleepNs(long long ns) { std::this_thread::sleep_for(std::chrono::nanoseconds(ns)); }

class Player : public SoapySDR::Device {
    struct Fault { std::string kind; double atS, lengthS; };
    Kwargs args, settings{{"biastee", "false"}, {"antenna", "RX2"}, {"clock", "internal"}, {"time", "internal"}};
    std::vector<Fault> faults;
    FILE *file;
    double rate = 0, frequency = 0, gain = 0, ppm = 0, speed;
    bool agc = false, narrow = false, active = false;
    long long length, position = 0, firstPosition = 0, startedNs = steadyNs(), reads = 0;
    long long utcNs;  // Of the file's first sample.
    long long offsetNs, nextOffsetNs, nextOffsetFromNs = 0;  // The radio's clock, less UTC.

    std::string arg(Text key, Text otherwise = "") const { return args.count(key) ? args.at(key) : otherwise; }
    // Until the stream starts, the sky stands some time before the file.
    long long nowNs() const { return active ? utcAt(position) : utcNs - 100 * SECOND + steadyNs() - startedNs; }
    long long utcAt(long long sample) const { return utcNs + std::llround(sample * 1e9L / rate); }
    long long clockAt(long long ns) const { return ns + (ns >= nextOffsetFromNs ? nextOffsetNs : offsetNs); }
    void remember(long long sample) const { std::ofstream(arg("state")) << sample << " " << steadyNs(); }

    // 0 if the stream goes on.
    int inject(long timeoutUs) {
        while (!faults.empty() && std::llround(faults[0].atS * rate) <= position) {
            const Fault fault = faults[0];
            const long long resume = position + std::llround(fault.lengthS * rate);
            if (fault.kind == "overflow" || fault.kind == "skip") {
                position = resume;
                faults.erase(faults.begin());
                if (fault.kind == "overflow") return SOAPY_SDR_OVERFLOW;
                continue;
            }
            if (speed == 0) remember(resume);
            if (fault.kind == "unplug") return SOAPY_SDR_STREAM_ERROR;
            sleepNs(fault.kind == "hang" ? 1000 * SECOND : 1000 * timeoutUs);
            return SOAPY_SDR_TIMEOUT;
        }
        return 0;
    }

public:
    explicit Player(const Kwargs &given) : args(given) {
        if (std::ifstream(arg("absent"))) throw std::runtime_error("no such radio");
        if (!(file = std::fopen(arg("file").c_str(), "rb"))) throw std::runtime_error("no such file");
        std::fseek(file, 0, SEEK_END);
        length = std::ftell(file) / 8;
        speed = std::stod(arg("speed", "1"));
        utcNs = std::stoll(arg("utc_ns", "1700000000000000000"));
        offsetNs = nextOffsetNs = 123456789 - nowNs();
        std::istringstream list(arg("faults"));
        for (std::string each; std::getline(list, each, '/');) {
            char kind[16];
            Fault fault{"", 0, 0.5};
            std::sscanf(each.c_str(), "%15[a-z]:%lf:%lf", kind, &fault.atS, &fault.lengthS);
            fault.kind = kind;
            faults.push_back(fault);
        }
    }

    std::string getDriverKey() const override { return arg("key", "player"); }
    std::string getHardwareKey() const override { return arg("hardware", "file"); }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX; }

    Names listAntennas(int, size_t) const override { return {"RX2", "TX/RX"}; }
    void setAntenna(int, size_t, Text name) override { settings["antenna"] = name; }
    std::string getAntenna(int, size_t) const override { return settings.at("antenna"); }
    Names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(Text name) override { settings["clock"] = name; }
    std::string getClockSource() const override { return settings.at("clock"); }
    Names listTimeSources() const override { return {"internal", "gpsdo"}; }
    void setTimeSource(Text name) override {
        settings["time"] = name;
        startedNs -= SECOND - nowNs() % SECOND - SECOND / 10;  // The first pulse is soon, to save tests the wait.
    }
    std::string getTimeSource() const override { return settings.at("time"); }
    SoapySDR::ArgInfoList getSettingInfo() const override {
        SoapySDR::ArgInfo biasTee;
        biasTee.key = "biastee";
        return {biasTee};
    }
    void writeSetting(Text key, Text value) override { settings[key] = value; }
    std::string readSetting(Text key) const override { return settings.at(key); }

    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool automatic) override { agc = automatic; }
    bool getGainMode(int, size_t) const override { return agc; }
    Names listGains(int, size_t) const override { return {arg("gain_name", "TUNER")}; }
    SoapySDR::Range getGainRange(int, size_t, Text) const override { return {0, 48}; }
    void setGain(int, size_t, Text, double db) override { gain = 2 * std::floor(db / 2); }
    double getGain(int, size_t, Text) const override { return gain; }

    bool hasFrequencyCorrection(int, size_t) const override { return true; }
    void setFrequencyCorrection(int, size_t, double value) override { ppm = value; }
    double getFrequencyCorrection(int, size_t) const override { return ppm; }
    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, Text name) const override {
        return {name == "RF" ? SoapySDR::Range(24e6, 2e9) : SoapySDR::Range(0, 0)};
    }
    void setFrequency(int, size_t, Text name, double hz, const Kwargs &) override { if (name == "RF") frequency = hz; }
    double getFrequency(int, size_t, Text name) const override { return name == "RF" ? frequency : 0; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        return args.count("rates") ? Device::getSampleRateRange(SOAPY_SDR_RX, 0) : SoapySDR::RangeList{{9600, 20e6}};
    }
    std::vector<double> listSampleRates(int, size_t) const override {
        std::vector<double> rates;
        std::istringstream list(arg("rates"));
        for (std::string each; std::getline(list, each, '/');) rates.push_back(std::stod(each));
        return rates;
    }
    void setSampleRate(int, size_t, double hz) override { rate = hz; }
    double getSampleRate(int, size_t) const override { return rate; }

    Names listSensors() const override { return {"gps_locked", "gps_time"}; }
    std::string readSensor(Text name) const override {
        return name == "gps_time" ? std::to_string(nowNs() / SECOND) : arg("gps_locked", "true");
    }
    bool hasHardwareTime(Text) const override { return true; }
    long long getHardwareTime(Text what) const override {
        return clockAt(what == "PPS" ? nowNs() / SECOND * SECOND : nowNs());
    }
    void setHardwareTime(long long ns, Text what) override {
        offsetNs = clockAt(nowNs()) - nowNs();
        nextOffsetFromNs = what == "PPS" ? (nowNs() / SECOND + 1) * SECOND : nowNs();
        nextOffsetNs = ns - nextOffsetFromNs;
    }

    Names getStreamFormats(int, size_t) const override { return {"CF32", "CS8"}; }
    SoapySDR::Stream *setupStream(int, Text format, const std::vector<size_t> &, const Kwargs &) override {
        narrow = format == "CS8";
        if (!narrow && format != "CF32") throw std::runtime_error("no such format");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        long long thenNs = startedNs = steadyNs();
        if (std::ifstream(arg("state")) >> position >> thenNs)  // The sky went on while the radio was closed.
            position += std::llround((startedNs - thenNs) * 1e-9 * rate * speed);
        remember(firstPosition = position);
        while (!faults.empty() && faults[0].atS * rate < position) faults.erase(faults.begin());
        active = true;
        std::ofstream log(arg("log"));
        for (const auto &[key, value] : settings) log << key << "=" << value << "\n";
        log << "gain=" << gain << "\nstarted_ns=" << startedNs << "\nposition=" << position << "\n";
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        flags = 0;
        if (const int code = inject(timeoutUs)) return code;
        const bool loop = args.count("loop");
        long long count = std::min<long long>(wanted - (++reads % 3 == 0) * wanted / 3,  // Short reads are normal.
                                              length - (loop ? position % length : position));
        if (!faults.empty()) count = std::min(count, std::llround(faults[0].atS * rate) - position);
        if (count <= 0) return sleepNs(1000 * timeoutUs), SOAPY_SDR_TIMEOUT;
        if (speed > 0) sleepNs(startedNs + (position + count - firstPosition) * 1e9 / rate / speed - steadyNs());
        std::vector<float> values(2 * count);
        std::fseek(file, position % length * 8, SEEK_SET);
        if (std::fread(values.data(), 8, count, file) != size_t(count)) return SOAPY_SDR_STREAM_ERROR;
        for (size_t i = 0; i < values.size(); i++) {
            if (narrow) static_cast<int8_t *>(buffers[0])[i] = std::clamp(std::round(128 * values[i]), -128.f, 127.f);
            else static_cast<float *>(buffers[0])[i] = values[i];
        }
        const std::string stamps = arg("timestamps", "exact");
        if (stamps != "none") flags = SOAPY_SDR_HAS_TIME;
        timeNs = clockAt(utcAt(position)) + (stamps == "jumping") * (reads % 2) * SECOND / 10;
        position += count;
        return count;
    }
};

static SoapySDR::Registry registry(
    "player", [](const Kwargs &args) { return args.count("file") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new Player(args); }, SOAPY_SDR_ABI_VERSION);
