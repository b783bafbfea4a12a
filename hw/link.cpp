#include "link.hpp"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <utility>

namespace cooplink {
namespace {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
              "fields are copied to and from the wire as they are");
static_assert(sizeof(Welcome) == 40 && sizeof(Tuning) == 24, "these are their messages' bodies");

constexpr uint32_t version = 1;
constexpr size_t headerBytes = 8;
constexpr size_t mostBodyBytes = 4 << 20;
constexpr size_t mostBurstSamples = 65536;
constexpr uint32_t mostAntennas = 8;
constexpr uint32_t exactPlacement = 2;
// How long the emulator may take over what it should do at once.
constexpr std::chrono::seconds patience(10);

}  // namespace

enum class Link::Kind : uint32_t {
    hello = 1,
    next,
    burst,
    cancel,
    tune,
    leave,
    command,
    welcome = 101,
    refusal,
    block,
    late,
    end,
    state,
};

Link::Socket::~Socket() {
    if (descriptor >= 0) close(descriptor);
}

Link::Link(const std::string &address, const std::string &station) : address_(address), in_(headerBytes) {
    connect();
    begin(Kind::hello);
    put("COOPLINK", 8);
    put(version);
    put(station.data(), station.size());
    send();
    if (station.empty()) return;
    expect(Kind::welcome);
    take(&welcome_, sizeof welcome_);
    if (!(welcome_.rateHz >= 1 && welcome_.rateHz <= 1e9) || welcome_.txAntennas > mostAntennas) {
        fail("its welcome makes no sense");
    }
    seated_ = true;
}

Link::~Link() {
    if (!seated_) return;
    try {
        begin(Kind::leave);
        send();
        expect(Kind::end);
    } catch (const std::exception &) {
        // The emulator has gone, so there is nobody to take leave of.
    }
}

void Link::connect() {
    const size_t colon = address_.rfind(':');
    if (colon == std::string::npos) fail("that is not HOST:PORT");
    std::string host = address_.substr(0, colon);
    if (host.size() > 2 && host.front() == '[') host = host.substr(1, host.size() - 2);
    addrinfo wanted{};
    wanted.ai_socktype = SOCK_STREAM;
    addrinfo *found = nullptr;
    const int status = getaddrinfo(host.c_str(), address_.c_str() + colon + 1, &wanted, &found);
    if (status != 0) fail(gai_strerror(status));
    const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> places(found, freeaddrinfo);
    int error = 0;
    for (const addrinfo *place = places.get(); place; place = place->ai_next) {
        Socket attempt{socket(place->ai_family, place->ai_socktype | SOCK_CLOEXEC, place->ai_protocol)};
        const int yes = 1;
        const timeval limit{patience.count(), 0};
        if (attempt.descriptor >= 0 &&
            setsockopt(attempt.descriptor, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes) == 0 &&
            setsockopt(attempt.descriptor, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
            ::connect(attempt.descriptor, place->ai_addr, place->ai_addrlen) == 0) {
            std::swap(socket_.descriptor, attempt.descriptor);
            return;
        }
        error = errno;
    }
    fail(std::strerror(error));
}

std::string Link::state() {
    const std::string command = R"({"command":"state"})";
    begin(Kind::command);
    put(command.data(), command.size());
    send();
    expect(Kind::state);
    return {in_.data() + headerBytes, in_.data() + frameBytes_};
}

void Link::tune(const Tuning &tuning) {
    begin(Kind::tune);
    put(tuning);
    send();
}

bool Link::next(Block &block, WallClock::time_point deadline) {
    if (!std::exchange(asked_, true)) {
        begin(Kind::next);
        send();
    }
    do {
        if (!receive(deadline)) return false;
        late_ |= kind_ == Kind::late;
    } while (kind_ == Kind::late);
    if (kind_ != Kind::block)
        fail(kind_ == Kind::end ? "it has shut down" : "it sent a message out of place");
    asked_ = false;
    uint32_t count = 0;
    uint32_t antennas = 0;
    take(&block.time, sizeof block.time);
    take(&count, sizeof count);
    take(&antennas, sizeof antennas);
    if (antennas > mostAntennas || count > mostBodyBytes / sizeof(Sample)) fail("its block makes no sense");
    block.count = count;
    block.antennas.resize(antennas);
    for (auto &samples : block.antennas) {
        samples.resize(count);
        take(samples.data(), count * sizeof(Sample));
    }
    return true;
}

void Link::transmit(int64_t time, const Channels &channels) {
    // A station is deaf for as long as its burst, and a radio that only sends padding is not.
    const auto silent = [&](size_t n) {
        return std::all_of(channels.begin(), channels.end(),
                           [n](auto &samples) { return samples[n] == Sample(); });
    };
    size_t start = 0;
    size_t end = welcome_.txAntennas > 0 ? channels.front().size() : 0;
    while (start < end && silent(start)) ++start;
    while (start < end && silent(end - 1)) --end;
    for (; start < end; start += mostBurstSamples) {
        const uint32_t count = std::min(mostBurstSamples, end - start);
        begin(Kind::burst);
        put(int64_t(time + start));
        put(exactPlacement);
        put(count);
        put(welcome_.txAntennas);
        for (size_t antenna = 0; antenna < welcome_.txAntennas; ++antenna) {
            if (antenna < channels.size()) {
                put(channels[antenna].data() + start, count * sizeof(Sample));
            } else {
                out_.resize(out_.size() + count * sizeof(Sample));
            }
        }
        send();
    }
}

void Link::cancel(int64_t time) {
    begin(Kind::cancel);
    put(time);
    send();
}

bool Link::takeLate() { return std::exchange(late_, false); }

void Link::begin(Kind kind) {
    out_.assign(headerBytes, 0);
    std::memcpy(out_.data(), &kind, sizeof kind);
}

void Link::put(const void *bytes, size_t count) {
    const char *first = static_cast<const char *>(bytes);
    out_.insert(out_.end(), first, first + count);
}

void Link::send() {
    const uint32_t length = out_.size() - headerBytes;
    std::memcpy(out_.data() + sizeof(Kind), &length, sizeof length);
    for (size_t sent = 0; sent < out_.size();) {
        const ssize_t count =
            ::send(socket_.descriptor, out_.data() + sent, out_.size() - sent, MSG_NOSIGNAL);
        if (count < 0 && errno != EINTR) fail(std::strerror(errno));
        sent += std::max<ssize_t>(count, 0);
    }
}

bool Link::receive(WallClock::time_point deadline) {
    for (;;) {
        uint32_t length = 0;
        if (filled_ >= headerBytes) std::memcpy(&length, in_.data() + sizeof(Kind), sizeof length);
        if (length > mostBodyBytes) fail("it does not speak cooplink's emulator protocol");
        frameBytes_ = headerBytes + length;
        if (filled_ == frameBytes_) break;
        in_.resize(std::max(in_.size(), frameBytes_));
        const ssize_t count =
            recv(socket_.descriptor, in_.data() + filled_, frameBytes_ - filled_, MSG_DONTWAIT);
        if (count > 0) {
            filled_ += count;
            continue;
        }
        if (count == 0) fail("it closed the connection");
        if (errno != EAGAIN && errno != EINTR) fail(std::strerror(errno));
        const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - WallClock::now());
        pollfd readable{socket_.descriptor, POLLIN, 0};
        if (left.count() <= 0 || poll(&readable, 1, left.count()) <= 0) return false;
    }
    std::memcpy(&kind_, in_.data(), sizeof kind_);
    filled_ = 0;
    taken_ = headerBytes;
    if (kind_ == Kind::refusal)
        fail("it refuses: " + std::string(in_.data() + taken_, in_.data() + frameBytes_));
    return true;
}

void Link::expect(Kind kind) {
    const auto deadline = WallClock::now() + patience;
    while (WallClock::now() < deadline) {
        if (receive(deadline) && kind_ == kind) return;
    }
    fail("it does not answer");
}

void Link::take(void *bytes, size_t count) {
    if (count > frameBytes_ - taken_) fail("it sent a message that is cut short");
    std::copy_n(in_.data() + taken_, count, static_cast<char *>(bytes));
    taken_ += count;
}

void Link::fail(const std::string &why) {
    seated_ = false;
    throw std::runtime_error("the emulator at " + address_ + ": " + why);
}

}  // namespace cooplink
