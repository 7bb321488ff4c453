// Drives a model through the federate interface: its event loop, measures and streams.

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "private.h"

typedef hermis_federate_types_instant_t instant;

typedef struct {
    instant at;
    uint64_t order;
    void (*call)(void *data);
    void *data;
} timer;

static exports_hermis_federate_model_setup_t setup;
static exports_hermis_federate_model_refusal_t refusal;
static const char *name;
static instant now, horizon;
static uint64_t timers_set;
static federate_list_u8_t payload;

// The timers, as a binary heap with the first to fire on top.
static struct {
    timer *ptr;
    size_t len;
} timers;

static bool precedes(instant a, instant b) {
    return a.time != b.time ? a.time < b.time : a.step < b.step;
}

static bool fires_before(const timer *a, const timer *b) {
    return precedes(a->at, b->at) || (!precedes(b->at, a->at) && a->order < b->order);
}

// Puts a timer in the heap, by sifting it up or down from the free slot `index`.
static void sift(size_t index, timer moving) {
    while (index > 0 && fires_before(&moving, &timers.ptr[(index - 1) / 2])) {
        timers.ptr[index] = timers.ptr[(index - 1) / 2];
        index = (index - 1) / 2;
    }
    for (size_t child; (child = 2 * index + 1) < timers.len; index = child) {
        child += child + 1 < timers.len && fires_before(&timers.ptr[child + 1], &timers.ptr[child]);
        if (!fires_before(&timers.ptr[child], &moving)) break;
        timers.ptr[index] = timers.ptr[child];
    }
    timers.ptr[index] = moving;
}

static timer remove_timer(size_t index) {
    timer taken = timers.ptr[index];
    if (index < --timers.len) sift(index, timers.ptr[timers.len]);
    return taken;
}

// Returns the first instant of a phase after a delay, or the current instant if that phase has
// begun.
static instant instant_after(hermis_time delay, uint8_t phase) {
    if (delay >= UINT64_MAX - now.time) hermis_fail("simulated time overflowed");
    instant at = {now.time + delay, (uint32_t)phase << 24};
    return precedes(at, now) ? now : at;
}

uint64_t hermis_after_phase(hermis_time delay, uint8_t phase, void (*call)(void *), void *data) {
    (void)HERMIS_PUSH(timers);
    sift(timers.len - 1, (timer){instant_after(delay, phase), ++timers_set, call, data});
    return timers_set;
}

uint64_t hermis_after(hermis_time delay, void (*call)(void *), void *data) {
    return hermis_after_phase(delay, 0, call, data);
}

bool hermis_cancel(uint64_t order) {
    for (size_t index = 0; index < timers.len; index++) {
        if (timers.ptr[index].order == order) {
            remove_timer(index);
            return true;
        }
    }
    return false;
}

hermis_time hermis_now(void) { return now.time; }
hermis_time hermis_warm_up(void) { return setup.warm_up; }
const char *hermis_name(void) { return name; }
uint32_t hermis_peer_count(const hermis_port *port) { return port->peers; }

static void narrow_horizon(instant limit) {
    if (precedes(limit, horizon)) horizon = limit;
}

void hermis_send(hermis_port *port, uint32_t peer, hermis_time delay, const hermis_class *kind,
                 const void *entity) {
    uint32_t index = 0;
    while (index < hermis_declared.classes.len && hermis_declared.classes.ptr[index] != kind)
        index++;
    if (index == hermis_declared.classes.len)
        hermis_fail("it sent a `%s`, which no port gives", kind->name);
    instant limit;
    payload.len = 0;
    hermis_encode(&payload, kind, entity);
    hermis_federate_host_send(port->index, peer, index, delay, &payload, &limit);
    narrow_horizon(limit);
}

void hermis_poll(hermis_port *port, hermis_time delay) {
    instant at = instant_after(delay, 0);
    instant limit;
    at.step += delay == 0;
    hermis_federate_host_poll(port->index, &at, &limit);
    narrow_horizon(limit);
}

// Returns the integral of a level over the measured time so far.
static double area(const hermis_measure *level) {
    hermis_time from = level->since > setup.warm_up ? level->since : setup.warm_up;
    return level->sum + (now.time > from ? level->value * (now.time - from) : 0);
}

void hermis_record(hermis_measure *measure, double value) {
    if (measure->kind == HERMIS_LEVEL) {
        if (value == measure->value) return;
        measure->sum = area(measure);
        measure->since = now.time;
        measure->value = value;
    } else if (now.time >= setup.warm_up) {
        measure->sum += value;
        measure->value += 1;
    }
    if (setup.series && measure->kind != HERMIS_TOTAL)
        hermis_federate_host_observe(measure->index, &(federate_string_t){0}, value);
}

// The finaliser of SplitMix64 (Steele, Lea and Flood 2014), which is also the generator.
static uint64_t mix(uint64_t bits) {
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

hermis_stream hermis_open_stream(const char *stream_name) {
    uint64_t state = mix(setup.key.f0) ^ setup.key.f1;
    do state = mix(state + (uint8_t)*stream_name);
    while (*stream_name++);
    return (hermis_stream){state};
}

double hermis_uniform(hermis_stream *stream) {
    return (mix(stream->private_state += 0x9e3779b97f4a7c15) >> 11) * 0x1p-53;
}

double hermis_exponential(hermis_stream *stream, double mean) {
    return mean * -log1p(-hermis_uniform(stream));
}

void hermis_refuse_parameter(const char *parameter, const char *reason) {
    if (refusal.reason.ptr) return;
    federate_string_dup(&refusal.parameter, parameter);
    federate_string_dup(&refusal.reason, reason);
}

void hermis_fail(const char *format, ...) {
    char reason[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    hermis_federate_host_fail(&(federate_string_t){(uint8_t *)reason, strlen(reason)});
    abort();
}

static bool next_event(instant *next) {
    if (timers.len) *next = timers.ptr[0].at;
    return timers.len;
}

bool exports_hermis_federate_model_start(exports_hermis_federate_model_setup_t *given,
                                         exports_hermis_federate_model_option_instant_t *first,
                                         exports_hermis_federate_model_refusal_t *refused) {
    setup = *given;
    name = strndup((const char *)setup.name.ptr, setup.name.len);
    hermis_declare();
    for (size_t run = 0; run < setup.peers.len; run++)
        hermis_declared.ports.ptr[setup.peers.ptr[run].port]->peers += setup.peers.ptr[run].count;
    const uint8_t *values = setup.parameters.ptr;
    hermis_decode(&values, hermis_declared.parameters, hermis_declared.values);
    hermis_start();
    first->is_some = next_event(&first->val);
    *refused = refusal;
    return !refusal.reason.ptr;
}

static void deliver(const exports_hermis_federate_model_inbox_t *inbox) {
    struct {
        uint32_t port, peer, kind, length;
        uint64_t arrived;
    } header;
    for (size_t at = 0; at < inbox->len; at += sizeof header + header.length) {
        memcpy(&header, inbox->ptr + at, sizeof header);
        const uint32_t *needs = hermis_declared.descriptor.ports.ptr[header.port].needs.ptr;
        size_t need = 0;
        while (needs[need] != header.kind) need++;
        const hermis_class *kind = hermis_declared.classes.ptr[header.kind];
        void *entity = hermis_decode_entity(inbox->ptr + at + sizeof header, kind);
        hermis_declared.ports.ptr[header.port]->handlers.ptr[need](entity, header.peer);
        hermis_free_entity(kind, entity);
    }
}

bool exports_hermis_federate_model_advance(instant *at, instant *until,
                                           exports_hermis_federate_model_inbox_t *inbox,
                                           instant *next) {
    now = *at;
    horizon = *until;
    deliver(inbox);
    // The inbox is freed before any later instant runs, so that the heap is the same however the
    // host divides the run into calls.
    if (inbox->len) free(inbox->ptr);
    while (next_event(next)) {
        if (precedes(now, *next)) {
            if (!precedes(*next, horizon)) return true;
            now = *next;
            if (!hermis_federate_host_now(&now)) horizon = now;
        }
        timer due = remove_timer(0);
        due.call(due.data);
    }
    return false;
}

void exports_hermis_federate_model_measures(
    uint64_t at, exports_hermis_federate_model_list_reading_t *readings) {
    instant saved_now = now;
    now.time = at;
    *readings = (exports_hermis_federate_model_list_reading_t){0};
    for (size_t index = 0; index < hermis_declared.measures.len; index++) {
        const hermis_measure *measure = hermis_declared.measures.ptr[index];
        double value = measure->sum;
        if (measure->kind == HERMIS_TALLY) value /= measure->value;
        if (measure->kind == HERMIS_LEVEL)
            value = at > setup.warm_up ? area(measure) / (at - setup.warm_up) : NAN;
        if (measure->kind == HERMIS_COMPUTED) value = measure->compute();
        if (!isnan(value))
            *HERMIS_PUSH(*readings) = (hermis_federate_types_reading_t){index, .value = value};
    }
    now = saved_now;
}
