// Write a supply-chain model for hermis in C.
//
// Define `hermis_declare` and `hermis_start`, and run `hermis build`. Keep the model's state in
// statics or on the heap: the host copies its memory, so there is no code to save or undo.
//
// At each instant a model gets its messages first, and then its timers in the order in which they
// were set. `printf` goes to the log. `federate.h` has the bindings that this is built on.

#ifndef HERMIS_H
#define HERMIS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// Time

// A span of simulated time, or a point since the start of the run, in microseconds.
typedef uint64_t hermis_time;

#define HERMIS_SECOND UINT64_C(1000000)
#define HERMIS_MINUTE (60 * HERMIS_SECOND)
#define HERMIS_HOUR (60 * HERMIS_MINUTE)
#define HERMIS_DAY (24 * HERMIS_HOUR)

// Values

// Each is named with the C type that holds it.
typedef enum {
    HERMIS_BOOLEAN,  // bool
    HERMIS_UNSIGNED, // uint64_t
    HERMIS_SIGNED,   // int64_t
    HERMIS_NUMBER,   // double
    HERMIS_TEXT,     // char[N]. Text that does not fit ends the run
    HERMIS_DURATION, // hermis_time
    HERMIS_RATE,     // hermis_rate
    HERMIS_GROUP,    // a struct, whose fields are in `group`
} hermis_shape;

typedef struct {
    double amount;
    hermis_time per;
} hermis_rate;

#define HERMIS_OPTIONAL(type)                                                                      \
    struct {                                                                                       \
        bool is_some;                                                                              \
        type value;                                                                                \
    }
// The items of an entity last until its handler returns, and those of a parameter for good.
#define HERMIS_LIST(type)                                                                          \
    struct {                                                                                       \
        size_t count;                                                                              \
        type *items;                                                                               \
    }

typedef struct {
    enum { HERMIS_UNBOUNDED, HERMIS_INCLUSIVE, HERMIS_EXCLUSIVE } kind;
    double value;
} hermis_bound;

// A member of a struct. Write it with one of the three macros below. A list of them ends in `{0}`.
typedef struct hermis_field {
    const char *name; // Users see `_` as `-`.
    // The macros set these four, which may change in any release.
    enum { HERMIS_ONE, HERMIS_MAYBE, HERMIS_MANY } count;
    size_t offset, inner, size; // Of the member, of the value or items within it, and of one value.
    hermis_shape shape;
    const char *doc;
    const char *default_value; // The default, in TOML: "4", or "'2d'".
    hermis_bound min, max;
    const struct hermis_field *group;
} hermis_field;

// The shape may be followed by more:
// HERMIS_FIELD(truck, load, HERMIS_NUMBER, .default_value = "4").
#define HERMIS_FIELD(type, member, ...)                                                            \
    {#member, HERMIS_ONE, offsetof(type, member), 0, sizeof(((type *)0)->member), __VA_ARGS__}
#define HERMIS_OPTIONAL_FIELD(type, member, ...)                                                   \
    {#member,                                                                                      \
     HERMIS_MAYBE,                                                                                 \
     offsetof(type, member),                                                                       \
     offsetof(type, member.value) - offsetof(type, member),                                        \
     sizeof(((type *)0)->member.value),                                                            \
     __VA_ARGS__}
#define HERMIS_LIST_FIELD(type, member, ...)                                                       \
    {#member,                                                                                      \
     HERMIS_MANY,                                                                                  \
     offsetof(type, member),                                                                       \
     offsetof(type, member.items) - offsetof(type, member),                                        \
     sizeof(*((type *)0)->member.items),                                                           \
     __VA_ARGS__}

// Entities

// A child's struct has its parent's as its first member.
typedef struct hermis_class {
    const char *name;
    size_t size;
    const hermis_field *fields;
    const struct hermis_class *parent;
    const char *doc;
} hermis_class;

// The classes of the standard models. Use or extend them to link with those.

typedef struct {
    double quantity;
    char product[64];
    uint64_t id;
    bool urgent, immediate;
} hermis_order;

typedef struct {
    double quantity;
    char product[64];
    HERMIS_OPTIONAL(uint64_t) order;
    HERMIS_OPTIONAL(double) refused;
    HERMIS_OPTIONAL(hermis_time) sent, expires;
} hermis_shipment;

extern const hermis_class hermis_order_class, hermis_shipment_class;

// All that an order asks for, leaving now.
hermis_shipment hermis_fill(const hermis_order *order);
// Word that none of it will come.
hermis_shipment hermis_refuse(const hermis_order *order);

// What you define

// Declares the model with the functions of the next part. It must do the same at every call.
void hermis_declare(void);
// Called at time 0, with the parameters filled in. Set the first timers here.
void hermis_start(void);

// Declaring. Whatever is passed by pointer must last.

typedef struct hermis_port hermis_port;
typedef struct hermis_measure hermis_measure;
typedef void hermis_handler(const void *entity, uint32_t peer);

typedef enum { HERMIS_UNIT_NUMBER, HERMIS_UNIT_DURATION, HERMIS_UNIT_RATE } hermis_unit;

#define HERMIS_UNLIMITED UINT32_MAX

void hermis_model(const char *type, const char *doc);
// `values` is the struct that the fields are members of.
void hermis_parameters(void *values, const hermis_field *fields);
hermis_port *hermis_add_port(const char *name, const char *doc, uint32_t min_peers,
                             uint32_t max_peers);
// Names the kind of model that it faces, if not its own name.
void hermis_faces(hermis_port *port, const char *partner);
// Makes what comes to it wait for `hermis_poll`.
void hermis_batch(hermis_port *port);
void hermis_needs(hermis_port *port, const hermis_class *kind, hermis_handler *handler);
void hermis_gives(hermis_port *port, const hermis_class *kind);

// A sum. Like the next two, it leaves out the warm-up by itself.
hermis_measure *hermis_total(const char *name, const char *doc, hermis_unit unit);
// The mean of some values.
hermis_measure *hermis_tally(const char *name, const char *doc, hermis_unit unit);
// The mean over time of a value that starts at 0.
hermis_measure *hermis_level(const char *name, const char *doc, hermis_unit unit);
// What a function returns, or nothing for NaN. It must change nothing.
void hermis_computed(const char *name, const char *doc, hermis_unit unit, double (*value)(void));

// Running

hermis_time hermis_now(void);
hermis_time hermis_warm_up(void);
// This federate's name in the composite.
const char *hermis_name(void);
// Peers count from 0, in the order of their names.
uint32_t hermis_peer_count(const hermis_port *port);

// The entity arrives after `delay` plus the link's delay.
void hermis_send(hermis_port *port, uint32_t peer, hermis_time delay, const hermis_class *kind,
                 const void *entity);
// After `delay`, or at the next step, a batched port's handlers get all that has arrived.
void hermis_poll(hermis_port *port, hermis_time delay);

// Calls a function after a delay. The result is for `hermis_cancel`, and never 0.
uint64_t hermis_after(hermis_time delay, void (*call)(void *data), void *data);
// The same, once the messages with no delay of all earlier phases of that time have settled.
uint64_t hermis_after_phase(hermis_time delay, uint8_t phase, void (*call)(void *data), void *data);
// False if it has fired or been cancelled already.
bool hermis_cancel(uint64_t timer);

// Adds to a total, counts a value of a tally, or sets a level.
void hermis_record(hermis_measure *measure, double value);

// Random numbers that depend only on the seed, the replication, the federate and the stream's name.
typedef struct {
    uint64_t private_state; // Its size may change.
} hermis_stream;

hermis_stream hermis_open_stream(const char *name);
// From 0 up to, but not including, 1.
double hermis_uniform(hermis_stream *stream);
double hermis_exponential(hermis_stream *stream, double mean);

// In `hermis_start`, before you return: users see the reason at the line that sets the parameter.
void hermis_refuse_parameter(const char *parameter, const char *reason);
// Ends the run with a reason.
__attribute__((noreturn, format(printf, 1, 2))) void hermis_fail(const char *format, ...);

#endif
