// Stands in for librtlsdr 0.6.0 and a dongle with an R820T tuner.
#pragma GCC visibility push(default)
#include <rtl-sdr.h>
#pragma GCC visibility pop

#include <algorithm>
#include <cerrno>
#include <condition_variable>
#include <cstring>
#include <memory>
#include <thread>
#include <utility>

#include "unit.hpp"
#include "waits.hpp"

using namespace cooplink;

namespace {

// What the tuner's two stages add up to as they rise in turn, in tenths of a dB.
constexpr int gains[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157, 166, 197, 207, 229, 254,
                         280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496};
constexpr int mostGain = std::end(gains)[-1];
// The gain at which the converter gets the emulator's samples unscaled.
constexpr double unityGainDb = 26;
constexpr double crystalHz = 28.8e6;
constexpr uint32_t defaultTransferBytes = 262144;
constexpr int usbBusy = -6;

}  // namespace

struct rtlsdr_dev : Unit, CallbackSource {
    explicit rtlsdr_dev(const Listing &listing) : Unit(findProfile("rtlsdr"), listing, {2.048e6, 0, 0}) {
        // Zero lies between codes 127 and 128.
        profile.dcOffset = Sample(-0.5f, -0.5f) / float(profile.codes);
    }

    double rxLevelDb(size_t) const override { return tunerGain / 10.0 - unityGainDb; }

    bool serve(long timeoutUs) override {
        const std::lock_guard lock(mutex);
        if (cancelled) return false;
        // The driver's thread is on its way to rtlsdr_read_async.
        if (!callback) return std::this_thread::yield(), true;
        return attempt([&] {
            air.catchUp();
            if (!receiver.isOn()) receiver.start(air.now(), air.rateHz());
            air.waitUntil(air.after(timeoutUs), [this] { return receiver.front() != nullptr; });
            for (Receiver::Packet *packet; (packet = receiver.front()); packet->read = profile.mtu) {
                convert(packet->channels[0].data(), profile.mtu, Format::cs8, bytes.data());
                for (uint8_t &byte : bytes) byte ^= 0x80;
                callback(bytes.data(), bytes.size(), context);
            }
        });
    }

    // The tuner starts with its own gain control, which with nothing to hear is at its highest.
    int tunerGain = mostGain;
    int askedGain = 0;
    int correctionPpm = 0;

    bool cancelled = false;
    std::condition_variable cancellation;
    rtlsdr_read_async_cb_t callback = nullptr;
    void *context = nullptr;
    std::vector<uint8_t> bytes;
};

uint32_t rtlsdr_get_device_count() { return pluggedIn("rtlsdr").size(); }
const char *rtlsdr_get_device_name(uint32_t) { return "Generic RTL2832U OEM"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    const std::vector<Listing> found = pluggedIn("rtlsdr");
    if (index >= found.size()) return -2;
    if (maker) std::strcpy(maker, "Realtek");
    if (product) std::strcpy(product, "RTL2838UHIDIR stand-in");
    if (serial) std::strcpy(serial, found[index].serial.c_str());
    return 0;
}

int rtlsdr_get_index_by_serial(const char *serial) {
    const std::vector<Listing> found = pluggedIn("rtlsdr");
    const auto match =
        std::find_if(found.begin(), found.end(), [=](auto &it) { return it.serial == serial; });
    return match == found.end() ? -3 : match - found.begin();
}

int rtlsdr_open(rtlsdr_dev_t **device, uint32_t index) {
    const std::vector<Listing> found = pluggedIn("rtlsdr");
    if (index >= found.size()) return -1;
    auto opened = std::make_unique<rtlsdr_dev>(found[index]);
    if (!opened->claim.isHeld()) return usbBusy;
    *device = opened.release();
    return 0;
}

int rtlsdr_close(rtlsdr_dev_t *device) {
    delete device;
    return 0;
}

// The driver calls this just before it starts its thread, and may be waiting before that thread has run.
int rtlsdr_reset_buffer(rtlsdr_dev_t *device) {
    const std::lock_guard lock(device->mutex);
    device->cancelled = false;
    return device->takeOverWaits(__builtin_return_address(0), nullptr) ? 0 : -1;
}

int rtlsdr_read_async(rtlsdr_dev_t *device, rtlsdr_read_async_cb_t callback, void *context, uint32_t,
                      uint32_t transferBytes) {
    std::unique_lock lock(device->mutex);
    if (!device->takeOverWaits(reinterpret_cast<void *>(callback), context)) return -1;
    device->bytes.resize(transferBytes > 0 && transferBytes % 512 == 0 ? transferBytes
                                                                       : defaultTransferBytes);
    device->profile.mtu = device->bytes.size() / 2;
    device->callback = callback;
    device->context = context;
    device->cancellation.wait(lock, [=] { return device->cancelled; });
    device->callback = nullptr;
    device->receiver.stop();
    return 0;
}

int rtlsdr_cancel_async(rtlsdr_dev_t *device) {
    const std::lock_guard lock(device->mutex);
    device->cancelled = true;
    device->cancellation.notify_all();
    return 0;
}

int rtlsdr_set_center_freq(rtlsdr_dev_t *device, uint32_t hz) {
    const std::lock_guard lock(device->mutex);
    const bool locks =
        hz >= device->profile.frequenciesHz.minimum() && hz <= device->profile.frequenciesHz.maximum();
    device->tuning.rxFrequencyHz = locks ? hz : 0;
    return device->retune() && locks ? 0 : -1;
}

uint32_t rtlsdr_get_center_freq(rtlsdr_dev_t *device) {
    const std::lock_guard lock(device->mutex);
    return device->tuning.rxFrequencyHz;
}

int rtlsdr_set_sample_rate(rtlsdr_dev_t *device, uint32_t rateHz) {
    const std::lock_guard lock(device->mutex);
    const auto holds = [=](auto &range) { return rateHz >= range.minimum() && rateHz <= range.maximum(); };
    if (std::none_of(device->profile.ratesHz.begin(), device->profile.ratesHz.end(), holds)) return -EINVAL;
    // The resampler divides the crystal by a number with 20 bits after the point.
    const double scaledHz = crystalHz * (1 << 20);
    device->tuning.rateHz = uint32_t(scaledHz / uint32_t(scaledHz / rateHz));
    return device->retune() ? 0 : -1;
}

uint32_t rtlsdr_get_sample_rate(rtlsdr_dev_t *device) {
    const std::lock_guard lock(device->mutex);
    return device->tuning.rateHz;
}

int rtlsdr_get_tuner_gains(rtlsdr_dev_t *, int *list) {
    if (list) std::copy(std::begin(gains), std::end(gains), list);
    return std::size(gains);
}

// The stages rise until they reach what is asked for, and the request is what reads back.
int rtlsdr_set_tuner_gain(rtlsdr_dev_t *device, int gain) {
    const std::lock_guard lock(device->mutex);
    device->tunerGain = *std::lower_bound(std::begin(gains), std::end(gains) - 1, gain);
    device->askedGain = gain;
    return 0;
}

int rtlsdr_get_tuner_gain(rtlsdr_dev_t *device) {
    const std::lock_guard lock(device->mutex);
    return device->askedGain;
}

// Choosing manual gain also sets it to its least.
int rtlsdr_set_tuner_gain_mode(rtlsdr_dev_t *device, int manual) {
    const std::lock_guard lock(device->mutex);
    device->tunerGain = manual ? 0 : mostGain;
    return 0;
}

int rtlsdr_set_freq_correction(rtlsdr_dev_t *device, int ppm) {
    const std::lock_guard lock(device->mutex);
    return std::exchange(device->correctionPpm, ppm) == ppm ? -2 : 0;
}

int rtlsdr_get_freq_correction(rtlsdr_dev_t *device) {
    const std::lock_guard lock(device->mutex);
    return device->correctionPpm;
}

enum rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t *) { return RTLSDR_TUNER_R820T; }
// An R820T has no offset tuning.
int rtlsdr_set_offset_tuning(rtlsdr_dev_t *, int) { return -2; }

// These are accepted, and change nothing.
int rtlsdr_set_agc_mode(rtlsdr_dev_t *, int) { return 0; }
int rtlsdr_set_bias_tee(rtlsdr_dev_t *, int) { return 0; }
int rtlsdr_set_direct_sampling(rtlsdr_dev_t *, int) { return 0; }
int rtlsdr_set_testmode(rtlsdr_dev_t *, int) { return 0; }
int rtlsdr_set_tuner_bandwidth(rtlsdr_dev_t *, uint32_t) { return 0; }
int rtlsdr_set_tuner_if_gain(rtlsdr_dev_t *, int, int) { return 0; }
