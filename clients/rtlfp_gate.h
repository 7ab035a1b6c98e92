/* The gate of `rtlfp run --gate-udp HOST:PORT`, for C99 and C++. docs/gate.md gives the datagram.
 *
 *     rtlfp_gate gate;
 *     if (rtlfp_gate_open(&gate, "127.0.0.1", 5600, 0.1) != 0) return 1;
 *     while (running) velocity = rtlfp_gate_moving(&gate) ? decode(spikes) : 0;
 *     rtlfp_gate_close(&gate);
 *
 * No call blocks, allocates or starts a thread. Use a gate from one thread at a time.
 * Under a strict -std=c99, include this file first. On Windows, link ws2_32.
 */
#ifndef RTLFP_GATE_H
#define RTLFP_GATE_H

#if defined(__STRICT_ANSI__) && !defined(_POSIX_C_SOURCE) && !defined(_WIN32)
#define _POSIX_C_SOURCE 200809L
#endif

#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#include <winsock2.h>
#include <ws2tcpip.h>
typedef SOCKET rtlfp_socket;
#else
#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>
typedef int rtlfp_socket;
#endif

#define RTLFP_NO_SOCKET ((rtlfp_socket)-1)
#define RTLFP_MAX_BATCH 4096 /* datagrams that one call takes */

typedef enum { RTLFP_UNKNOWN, RTLFP_REST, RTLFP_MOVE } rtlfp_state;

typedef struct {
    rtlfp_state state; /* RTLFP_UNKNOWN if the decision is stale */
    double p_move;     /* NaN if it is not known */
    double age_s;      /* infinite before the first decision */
} rtlfp_reading;

/* The fields are private. */
typedef struct {
    rtlfp_socket socket;
    double max_age_s, empty_at, arrival, sent_s;
    rtlfp_reading newest; /* with its age when it was sent */
} rtlfp_gate;

/* Seconds on a clock that never goes back. */
static inline double rtlfp_now(void) {
#ifdef _WIN32
    LARGE_INTEGER count, rate;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&rate);
    return (double)count.QuadPart / (double)rate.QuadPart;
#else
    struct timespec now;
#ifdef CLOCK_BOOTTIME /* it runs on while the machine is suspended */
    clock_gettime(CLOCK_BOOTTIME, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#endif
}

static inline rtlfp_reading rtlfp_unknown_(double age_s) {
    rtlfp_reading reading;
    reading.state = RTLFP_UNKNOWN;
    reading.p_move = NAN;
    reading.age_s = age_s;
    return reading;
}

static inline double rtlfp_field_(const unsigned char *datagram, int index) {
    uint64_t bits = 0;
    double value;
    for (int byte = 7; byte >= 0; byte--) bits = bits << 8 | datagram[8 * index + byte];
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* A closed gate reads as unknown. */
static inline void rtlfp_gate_close(rtlfp_gate *gate) {
    if (gate->socket != RTLFP_NO_SOCKET) {
#ifdef _WIN32
        closesocket(gate->socket);
        WSACleanup();
#else
        close(gate->socket);
#endif
    }
    gate->socket = RTLFP_NO_SOCKET;
    gate->newest = rtlfp_unknown_(INFINITY);
}

/* Listen on an IPv4 address of this machine. Returns 0, or -1 for a bad argument or a port that is taken. */
static inline int rtlfp_gate_open(rtlfp_gate *gate, const char *address, int port, double max_age_s) {
    struct sockaddr_in place;
    int failed;
    memset(&place, 0, sizeof place);
    place.sin_family = AF_INET;
    place.sin_port = htons((uint16_t)port);
    gate->socket = RTLFP_NO_SOCKET;
    gate->max_age_s = max_age_s;
    gate->empty_at = gate->arrival = rtlfp_now();
    gate->sent_s = 0;
    gate->newest = rtlfp_unknown_(INFINITY);
    if (port < 1 || port > 65535 || !(max_age_s > 0 && max_age_s < 1e9)) return -1;
    if (inet_pton(AF_INET, address, &place.sin_addr) != 1) return -1;
#ifdef _WIN32
    WSADATA winsock;
    u_long on = 1;
    if (WSAStartup(MAKEWORD(2, 2), &winsock) != 0) return -1;
    gate->socket = socket(AF_INET, SOCK_DGRAM, 0);
    failed = ioctlsocket(gate->socket, FIONBIO, &on) != 0;
#else
    gate->socket = socket(AF_INET, SOCK_DGRAM, 0);
    failed = fcntl(gate->socket, F_SETFL, O_NONBLOCK) != 0;
#endif
    if (!failed && bind(gate->socket, (struct sockaddr *)&place, sizeof place) == 0) return 0;
    rtlfp_gate_close(gate);
    return -1;
}

/* Take what has arrived, and return the newest decision.
 *
 * The first datagram that waits may have come when the socket was last found empty, and each further one as
 * much later as it was sent. So what queued while the caller was paused does not look new.
 */
static inline rtlfp_reading rtlfp_gate_read(rtlfp_gate *gate) {
    double age_s;
    int first = 1;
    for (int count = 0; gate->socket != RTLFP_NO_SOCKET && count < RTLFP_MAX_BATCH; count++) {
        unsigned char datagram[57]; /* one byte more than a whole one, to tell a longer one from it */
        double looked = rtlfp_now(), state, sent_s, now;
        long size = (long)recv(gate->socket, (char *)datagram, sizeof datagram, 0);
        if (size < 0) {
            gate->empty_at = looked;
            break;
        }
        if (size != 56 || rtlfp_field_(datagram, 0) != 1) {
            gate->newest = rtlfp_unknown_(INFINITY);
            continue;
        }
        state = rtlfp_field_(datagram, 2), age_s = rtlfp_field_(datagram, 4), sent_s = rtlfp_field_(datagram, 5);
        if (sent_s < gate->sent_s && sent_s > gate->sent_s - 1) continue; /* it was overtaken on the way */
        gate->arrival = first || !(sent_s >= gate->sent_s) ? gate->empty_at : gate->arrival + sent_s - gate->sent_s;
        if (gate->arrival > (now = rtlfp_now())) gate->arrival = now;
        gate->sent_s = sent_s, first = 0;
        gate->newest = rtlfp_unknown_(age_s >= 0 ? age_s : INFINITY);
        if (state == RTLFP_REST || state == RTLFP_MOVE) {
            gate->newest.state = state == RTLFP_MOVE ? RTLFP_MOVE : RTLFP_REST;
            gate->newest.p_move = rtlfp_field_(datagram, 3);
        }
    }
    age_s = rtlfp_now() - gate->arrival + gate->newest.age_s;
    if (age_s <= gate->max_age_s) {
        rtlfp_reading reading = gate->newest;
        reading.age_s = age_s;
        return reading;
    }
    return rtlfp_unknown_(age_s);
}

/* True only while a fresh decision says move. */
static inline int rtlfp_gate_moving(rtlfp_gate *gate) { return rtlfp_gate_read(gate).state == RTLFP_MOVE; }

#endif
