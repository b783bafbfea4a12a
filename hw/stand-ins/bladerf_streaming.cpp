#include <algorithm>
#include <utility>

#include "bladerf.hpp"

using namespace cooplink;

namespace {

// On USB 3 a message has room for 512 samples, of which its header, with the time, takes four.
constexpr size_t messageRoom = 512;
constexpr size_t messageSamples = 508;
constexpr double roundTripS = 100e-6;
// The stage gains at which the converter gets the emulator's samples unscaled, and the emulator the
// converter's.
constexpr double unityRxDb = 40;
constexpr double unityTxDb = -66;

// Runs a call that needs the air, with the counter running.
int onAir(bladerf &device, const std::function<int()> &call) {
    int status = 0;
    const bool present = device.attempt([&] {
        device.air.catchUp();
        if (!device.origin) device.origin = device.askedAt = device.air.now();
        status = call();
    });
    return present ? status : BLADERF_ERR_IO;
}

// The timeout is for each buffer, and 0 means none.
bool waitForBuffer(bladerf &device, unsigned timeoutMs, const std::function<bool()> &ready) {
    if (timeoutMs > 0) return device.air.waitUntil(device.air.after(1000L * timeoutMs), ready);
    while (!device.air.waitUntil(device.air.after(1'000'000), ready)) {
    }
    return true;
}

void copyOut(bladerf &device, Receiver::Packet &packet, size_t count, int16_t *to) {
    const size_t channels = packet.channels.size();
    device.codes.resize(2 * count);
    for (size_t channel = 0; channel < channels; ++channel) {
        Sample *samples = packet.channels[channel].data() + packet.read;
        device.convert(samples, count, Format::cs16, device.codes.data());
        for (size_t n = 0; n < 2 * count; ++n)
            to[(n / 2 * channels + channel) * 2 + n % 2] = device.codes[n] / 16;
    }
    packet.read += count;
}

int receive(bladerf &device, int16_t *to, size_t count, bladerf_metadata &meta, unsigned timeoutMs) {
    const size_t channels = device.layouts[BLADERF_RX].channels;
    Receiver &receiver = device.receiver;
    if (!receiver.isOn()) receiver.start(device.air.now(), device.air.rateHz());
    meta.status = meta.actual_count = 0;
    while (meta.actual_count + channels <= count) {
        if (!waitForBuffer(device, timeoutMs, [&] { return receiver.front() != nullptr; })) {
            return BLADERF_ERR_TIMEOUT;
        }
        Receiver::Packet &packet = *receiver.front();
        const uint64_t stamp = packet.time + packet.read - *device.origin;
        const size_t left = device.profile.mtu - packet.read;
        if (meta.actual_count == 0 && (meta.flags & BLADERF_META_FLAG_RX_NOW)) meta.timestamp = stamp;
        const uint64_t wanted = meta.timestamp + meta.actual_count / channels;
        if (stamp < wanted) {
            packet.read += std::min<uint64_t>(left, wanted - stamp);
        } else if (stamp == wanted) {
            const size_t taken = std::min(left, (count - meta.actual_count) / channels);
            copyOut(device, packet, taken, to + 2 * meta.actual_count);
            meta.actual_count += taken * channels;
        } else if (meta.actual_count == 0) {
            return BLADERF_ERR_TIME_PAST;
        } else {
            // A gap is reported only when it falls inside a call.
            meta.status = BLADERF_META_STATUS_OVERRUN;
            break;
        }
    }
    return 0;
}

// The FPGA sends each message at its time, or at once if that has passed, and reports nothing.
void submit(bladerf &device) {
    bladerf::Writer &writer = device.writer;
    Air &air = device.air;
    Channels run(device.layouts[BLADERF_TX].channels);
    int64_t end = writer.ends.empty() ? 0 : writer.ends.back();
    const auto send = [&] {
        air.transmit(end - run[0].size(), run);
        for (auto &samples : run) samples.clear();
    };
    for (size_t message = 0; message < writer.stamps.size(); ++message) {
        int64_t start = std::max<int64_t>(*device.origin + writer.stamps[message], end);
        if (start < air.earliest()) start = air.earliest() + air.step();
        if (start != end) send();
        const int16_t *parts = writer.parts.data() + 2 * message * messageSamples;
        for (size_t channel = 0; channel < run.size(); ++channel) {
            const double gainDb = device.channels[BLADERF_CHANNEL_TX(channel)].stageDb - unityTxDb;
            // Only the low 12 bits reach the converter.
            const auto level = [step = amplitude(gainDb) / 32768](int16_t code) {
                return int16_t(code * 16) * step;
            };
            for (size_t n = channel; n < messageSamples; n += run.size()) {
                run[channel].emplace_back(level(parts[2 * n]), level(parts[2 * n + 1]));
            }
        }
        end = start + messageSamples / run.size();
    }
    send();
    writer.ends.push_back(end);
    writer.parts.clear();
    writer.stamps.clear();
}

int obeyFlags(bladerf::Writer &writer, const bladerf_metadata &meta) {
    const bool atOnce = meta.flags & BLADERF_META_FLAG_TX_NOW;
    const bool past = !atOnce && meta.timestamp < writer.nextStamp;
    if (meta.flags & BLADERF_META_FLAG_TX_BURST_START) {
        if (writer.inBurst) return BLADERF_ERR_INVAL;
        // The past is what has been written. The library does not know the device's time.
        if (past) return BLADERF_ERR_TIME_PAST;
        writer.inBurst = true;
        writer.atOnce = atOnce;
        if (!atOnce) writer.nextStamp = meta.timestamp;
    } else if (atOnce) {
        return BLADERF_ERR_INVAL;
    } else if ((meta.flags & BLADERF_META_FLAG_TX_UPDATE_TIMESTAMP) && past) {
        return BLADERF_ERR_TIME_PAST;
    }
    return (meta.flags & BLADERF_META_FLAG_TX_BURST_END) && !writer.inBurst ? BLADERF_ERR_INVAL : 0;
}

// A call that times out keeps what it has copied, and the burst that it has begun, and gives no count.
int transmit(bladerf &device, const int16_t *from, size_t count, bladerf_metadata &meta, unsigned timeoutMs) {
    bladerf::Writer &writer = device.writer;
    const bladerf::Layout &layout = device.layouts[BLADERF_TX];
    if (const int refusal = obeyFlags(writer, meta)) return refusal;
    meta.status = 0;
    const bool ends = meta.flags & BLADERF_META_FLAG_TX_BURST_END;
    bool skips = (meta.flags & BLADERF_META_FLAG_TX_UPDATE_TIMESTAMP) &&
                 !(meta.flags & BLADERF_META_FLAG_TX_BURST_START);
    const auto hasRoom = [&] {
        while (!writer.ends.empty() && writer.ends.front() <= device.air.now()) writer.ends.pop_front();
        return writer.ends.size() < layout.buffers;
    };
    const auto left = [&] { return writer.stamps.size() * messageSamples - writer.parts.size() / 2; };
    const auto pad = [&](size_t zeros) { writer.parts.resize(writer.parts.size() + 2 * zeros); };
    for (bool flushing = ends; count > 0 || flushing;) {
        if (writer.stamps.empty() && !waitForBuffer(device, timeoutMs, hasRoom)) return BLADERF_ERR_TIMEOUT;
        if (left() == 0) writer.stamps.push_back(writer.atOnce ? 0 : writer.nextStamp);
        if (std::exchange(skips, false)) {
            pad(std::min<uint64_t>(left(), (meta.timestamp - writer.nextStamp) * layout.channels));
            writer.nextStamp = meta.timestamp;
        }
        const size_t taken = std::min(count, left());
        writer.parts.insert(writer.parts.end(), from, from + 2 * taken);
        writer.nextStamp += taken / layout.channels;
        from += 2 * taken;
        count -= taken;
        // The end of a burst fills the buffer with zeros, whose time is then taken. The library counts it
        // twice over with two channels.
        if (flushing) {
            writer.nextStamp += left();
            pad(left());
        }
        if (writer.parts.size() == 2 * layout.bufferSamples) {
            submit(device);
            flushing &= count > 0;
        }
    }
    if (ends) writer.inBurst = writer.atOnce = false;
    return 0;
}

}  // namespace

double bladerf::rxLevelDb(size_t channel) const {
    return channels[BLADERF_CHANNEL_RX(channel)].stageDb - unityRxDb;
}

int bladerf_sync_config(bladerf *device, bladerf_channel_layout layout, bladerf_format format,
                        unsigned buffers, unsigned bufferRoom, unsigned transfers, unsigned) {
    const std::lock_guard lock(device->mutex);
    if (format != BLADERF_FORMAT_SC16_Q11_META) return BLADERF_ERR_UNSUPPORTED;
    if (transfers >= buffers || bufferRoom == 0 || bufferRoom % 1024 != 0) return BLADERF_ERR_INVAL;
    const int direction = layout & BLADERF_DIRECTION_MASK;
    bladerf::Layout &own = device->layouts[direction];
    own = {layout == BLADERF_RX_X2 || layout == BLADERF_TX_X2 ? 2u : 1u, buffers,
           bufferRoom / messageRoom * messageSamples};
    if (direction == BLADERF_TX) {
        device->writer = {};
    } else {
        device->receiver.clear();
        device->options.rxBuffers = buffers;
        device->profile.rx.channels = own.channels;
        device->profile.mtu = own.bufferSamples / own.channels;
    }
    return 0;
}

// Turning a channel off also ends its stream, and what is queued is lost.
int bladerf_enable_module(bladerf *device, bladerf_channel channel, bool enable) {
    const std::lock_guard lock(device->mutex);
    if (size_t(channel) >= std::size(device->channels)) return BLADERF_ERR_INVAL;
    if (enable) return 0;
    device->layouts[channel & BLADERF_DIRECTION_MASK] = {};
    if (BLADERF_CHANNEL_IS_TX(channel)) {
        device->attempt([=] { device->air.cancel(device->air.now()); });
    } else {
        device->receiver.stop();
    }
    return 0;
}

int bladerf_sync_rx(bladerf *device, void *samples, unsigned count, bladerf_metadata *meta,
                    unsigned timeoutMs) {
    const std::lock_guard lock(device->mutex);
    if (!meta || device->layouts[BLADERF_RX].channels == 0) return BLADERF_ERR_INVAL;
    return onAir(*device,
                 [=] { return receive(*device, static_cast<int16_t *>(samples), count, *meta, timeoutMs); });
}

int bladerf_sync_tx(bladerf *device, const void *samples, unsigned count, bladerf_metadata *meta,
                    unsigned timeoutMs) {
    const std::lock_guard lock(device->mutex);
    if (!meta || device->layouts[BLADERF_TX].channels == 0) return BLADERF_ERR_INVAL;
    const auto *parts = static_cast<const int16_t *>(samples);
    return onAir(*device, [=] { return transmit(*device, parts, count, *meta, timeoutMs); });
}

// Each request takes a round trip of the bus. The driver relies on that: it polls until the time has moved.
int bladerf_get_timestamp(bladerf *device, bladerf_direction, bladerf_timestamp *stamp) {
    const std::lock_guard lock(device->mutex);
    *stamp = 0;
    if (device->layouts[BLADERF_RX].channels + device->layouts[BLADERF_TX].channels == 0) return 0;
    return onAir(*device, [=] {
        Air &air = device->air;
        device->askedAt = std::max(device->askedAt, air.now()) + air.samples(roundTripS);
        air.waitUntil(air.after(1'000'000), [&] { return air.now() + air.step() > device->askedAt; });
        *stamp = device->askedAt - *device->origin;
        return 0;
    });
}
