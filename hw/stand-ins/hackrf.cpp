// Stands in for libhackrf 2022.09.1 and the firmware of a HackRF One.
#pragma GCC visibility push(default)
#include <libhackrf/hackrf.h>
#pragma GCC visibility pop

#include <algorithm>
#include <cstdio>
#include <deque>
#include <memory>

#include "../hackrf_buffers.hpp"
#include "unit.hpp"
#include "waits.hpp"

using namespace cooplink;

namespace {

constexpr size_t serialDigits = 32;
// The amplifier is called 14 dB, and gives about this.
constexpr double amplifierDb = 11;
// The receive gain at which the converter gets the emulator's samples unscaled.
constexpr double unityGainDb = 38;
constexpr uint32_t filtersHz[] = {1'750'000,  2'500'000,  3'500'000,  5'000'000,  5'500'000,  6'000'000,
                                  7'000'000,  8'000'000,  9'000'000,  10'000'000, 12'000'000, 14'000'000,
                                  15'000'000, 20'000'000, 24'000'000, 28'000'000};

std::vector<Listing> radios() {
    std::vector<Listing> found = pluggedIn("hackrf");
    for (Listing &radio : found) radio.serial.insert(0, serialDigits - radio.serial.size(), '0');
    return found;
}

}  // namespace

struct hackrf_device : Unit, CallbackSource {
    enum class Mode { off, receive, transmit };

    explicit hackrf_device(const Listing &listing)
        : Unit(findProfile("hackrf"), listing, {10e6, 900e6, 900e6}) {}

    double rxLevelDb(size_t) const override {
        return lnaDb + vgaDb + amplifierOn * amplifierDb - unityGainDb;
    }

    int start(Mode wanted, hackrf_sample_block_cb_fn function, void *itsContext) {
        const std::lock_guard lock(mutex);
        if (mode != Mode::off) return HACKRF_ERROR_BUSY;
        if (!takeOverWaits(reinterpret_cast<void *>(function), itsContext)) return HACKRF_ERROR_THREAD;
        mode = wanted;
        callback = function;
        context = itsContext;
        streaming = true;
        bytes.resize(2 * profile.mtu);
        // Every transfer is filled before the first is submitted, whether or not the driver has anything yet.
        while (mode == Mode::transmit && streaming && unsent.size() < hackrf::transfers) fillTransfer();
        return HACKRF_SUCCESS;
    }

    // Transfers under way are cancelled, and the firmware bypasses the amplifier.
    int stop() {
        const std::lock_guard lock(mutex);
        if (mode == Mode::transmit) attempt([this] { air.cancel(air.now()); });
        receiver.stop();
        mode = Mode::off;
        streaming = amplifierOn = false;
        origin.reset();
        unsent.clear();
        return HACKRF_SUCCESS;
    }

    bool serve(long timeoutUs) override {
        const std::lock_guard lock(mutex);
        return streaming && attempt([&] {
                   air.catchUp();
                   mode == Mode::receive ? receive(air.after(timeoutUs)) : transmit(air.after(timeoutUs));
               });
    }

    void receive(const Deadline &deadline) {
        if (!receiver.isOn()) receiver.start(air.now() + air.turnaround(), air.rateHz());
        air.waitUntil(deadline, [this] { return receiver.front() != nullptr; });
        for (Receiver::Packet *packet; streaming && (packet = receiver.front()); packet->read = profile.mtu) {
            convert(packet->channels[0].data(), profile.mtu, Format::cs8, bytes.data());
            callBack();
        }
    }

    // Each transfer that ends is filled again, and goes to the back of the queue.
    void transmit(const Deadline &deadline) {
        if (!origin) {
            origin = air.earliest() + air.turnaround();
            submitted = 0;
        }
        const auto oldestHasEnded = [this] {
            return air.now() >= startOf(submitted - hackrf::transfers + 1);
        };
        submit();
        air.waitUntil(deadline, oldestHasEnded);
        while (streaming && oldestHasEnded()) {
            fillTransfer();
            submit();
        }
    }

    void fillTransfer() {
        if (callBack())
            synthesise(profile, Format::cs8, bytes.data(), profile.mtu, unsent.emplace_back(1)[0]);
    }

    void submit() {
        const float gain = amplitude(txVgaDb + amplifierOn * amplifierDb);
        for (; !unsent.empty(); unsent.pop_front()) {
            for (Sample &sample : unsent.front()[0]) sample *= gain;
            air.transmit(startOf(submitted++) + hackrf::deviceBuffer, unsent.front());
        }
    }

    int64_t startOf(int64_t transfer) const { return *origin + transfer * int64_t(profile.mtu); }

    bool callBack() {
        hackrf_transfer transfer{this, bytes.data(), int(bytes.size()), int(bytes.size()), context, context};
        return streaming = callback(&transfer) == 0;
    }

    int setGain(uint32_t &stageDb, uint32_t gainDb, uint32_t mostDb, uint32_t stepDb) {
        const std::lock_guard lock(mutex);
        if (gainDb > mostDb) return HACKRF_ERROR_INVALID_PARAM;
        stageDb = gainDb - gainDb % stepDb;
        return HACKRF_SUCCESS;
    }

    // The driver shows receive gains of 16 dB at first, but does not write them.
    uint32_t lnaDb = 0;
    uint32_t vgaDb = 0;
    uint32_t txVgaDb = 0;
    bool amplifierOn = false;

    Mode mode = Mode::off;
    bool streaming = false;
    hackrf_sample_block_cb_fn callback = nullptr;
    void *context = nullptr;
    std::vector<uint8_t> bytes;
    // When the first transfer out starts, how many have gone to the air, and those that are filled but have
    // not.
    std::optional<int64_t> origin;
    int64_t submitted = 0;
    std::deque<Channels> unsent;
};

int hackrf_init() { return HACKRF_SUCCESS; }
int hackrf_exit() { return HACKRF_SUCCESS; }

hackrf_device_list_t *hackrf_device_list() {
    auto *list = new hackrf_device_list_t{};
    list->devicecount = radios().size();
    return list;
}

void hackrf_device_list_free(hackrf_device_list_t *list) { delete list; }

int hackrf_device_list_open(hackrf_device_list_t *, int index, hackrf_device **device) {
    const std::vector<Listing> found = radios();
    if (size_t(index) >= found.size()) return HACKRF_ERROR_INVALID_PARAM;
    auto opened = std::make_unique<hackrf_device>(found[index]);
    if (!opened->claim.isHeld()) return HACKRF_ERROR_LIBUSB;
    *device = opened.release();
    return HACKRF_SUCCESS;
}

// The library matches the end of a serial. It is the driver's search that wants all of it.
int hackrf_open_by_serial(const char *const serial, hackrf_device **device) {
    const std::string wanted = serial ? serial : "";
    const std::vector<Listing> found = radios();
    for (size_t index = 0; index < found.size() && wanted.size() <= serialDigits; ++index) {
        if (found[index].serial.substr(serialDigits - wanted.size()) == wanted) {
            return hackrf_device_list_open(nullptr, index, device);
        }
    }
    return HACKRF_ERROR_NOT_FOUND;
}

int hackrf_close(hackrf_device *device) {
    if (device) device->stop();
    delete device;
    return HACKRF_SUCCESS;
}

int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    return device->start(hackrf_device::Mode::receive, callback, context);
}

int hackrf_start_tx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    return device->start(hackrf_device::Mode::transmit, callback, context);
}

int hackrf_stop_rx(hackrf_device *device) { return device->stop(); }
int hackrf_stop_tx(hackrf_device *device) { return device->stop(); }

int hackrf_is_streaming(hackrf_device *device) {
    const std::lock_guard lock(device->mutex);
    return device->streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED;
}

int hackrf_set_freq(hackrf_device *device, const uint64_t hz) {
    const std::lock_guard lock(device->mutex);
    device->tuning.rxFrequencyHz = device->tuning.txFrequencyHz = hz;
    return device->retune() ? HACKRF_SUCCESS : HACKRF_ERROR_LIBUSB;
}

int hackrf_set_sample_rate(hackrf_device *device, const double rateHz) {
    const std::lock_guard lock(device->mutex);
    if (!(rateHz > 0)) return HACKRF_ERROR_INVALID_PARAM;
    if (rateHz != device->tuning.rateHz) device->origin.reset();
    device->tuning.rateHz = rateHz;
    return device->retune() ? HACKRF_SUCCESS : HACKRF_ERROR_LIBUSB;
}

int hackrf_set_lna_gain(hackrf_device *device, uint32_t db) {
    return device->setGain(device->lnaDb, db, 40, 8);
}
int hackrf_set_vga_gain(hackrf_device *device, uint32_t db) {
    return device->setGain(device->vgaDb, db, 62, 2);
}

int hackrf_set_txvga_gain(hackrf_device *device, uint32_t db) {
    return device->setGain(device->txVgaDb, db, 47, 1);
}

int hackrf_set_amp_enable(hackrf_device *device, const uint8_t on) {
    const std::lock_guard lock(device->mutex);
    device->amplifierOn = on;
    return HACKRF_SUCCESS;
}

int hackrf_set_antenna_enable(hackrf_device *, const uint8_t) { return HACKRF_SUCCESS; }
int hackrf_set_baseband_filter_bandwidth(hackrf_device *, const uint32_t) { return HACKRF_SUCCESS; }

uint32_t hackrf_compute_baseband_filter_bw(const uint32_t widthHz) {
    return std::upper_bound(std::begin(filtersHz) + 1, std::end(filtersHz), widthHz)[-1];
}

uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(const uint32_t widthHz) {
    return std::lower_bound(std::begin(filtersHz) + 1, std::end(filtersHz), widthHz)[-1];
}

int hackrf_board_id_read(hackrf_device *, uint8_t *value) {
    *value = BOARD_ID_HACKRF_ONE;
    return HACKRF_SUCCESS;
}

const char *hackrf_board_id_name(enum hackrf_board_id) { return "HackRF One"; }

int hackrf_version_string_read(hackrf_device *, char *version, uint8_t length) {
    std::snprintf(version, length, "2022.09.1 stand-in");
    return HACKRF_SUCCESS;
}

int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *numbers) {
    *numbers = {};
    uint32_t *words = numbers->serial_no;
    std::sscanf(device->options.serial.c_str(), "%8x%8x%8x%8x", words, words + 1, words + 2, words + 3);
    return HACKRF_SUCCESS;
}

// The driver reads only the clock generator's status, and takes this value to mean the crystal.
int hackrf_si5351c_read(hackrf_device *, uint16_t, uint16_t *value) {
    *value = 0x51;
    return HACKRF_SUCCESS;
}

const char *hackrf_error_name(enum hackrf_error code) {
    return code == HACKRF_ERROR_INVALID_PARAM ? "invalid parameter(s)" : "the stand-in has failed";
}
