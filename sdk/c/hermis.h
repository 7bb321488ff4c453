// Write a supply-chain model for hermis in C.
//
// Define `hermis_declare` and `hermis_start`, and run `hermis build`. Keep the model's state in
// statics or on the heap. The host copies the model's memory, so you write no code to save or
// restore state.
//
// At each instant a model gets its messages first. Its timers then fire in the order in which they
// were set. `printf` writes to the log. `federate.h` has the bindings that this SDK is built on.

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

// The type of a field. The comment on each shape gives the C type that holds it.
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

// An amount per span of time.
typedef struct {
    double amount;
    hermis_time per;
} hermis_rate;

// The type of a member that may have no value.
#define HERMIS_OPTIONAL(type)                                                                      \
    struct {                                                                                       \
        bool is_some;                                                                              \
        type value;                                                                                \
    }
// The type of a member that is a list. In an entity, the items last until the handler returns. In a
// parameter, they last for the whole run.
#define HERMIS_LIST(type)                                                                          \
    struct {                                                                                       \
        size_t count;                                                                              \
        type *items;                                                                               \
    }

// One end of a parameter's range.
typedef struct {
    enum { HERMIS_UNBOUNDED, HERMIS_INCLUSIVE, HERMIS_EXCLUSIVE } kind;
    double value;
} hermis_bound;

// Describes a member of a struct. Write it with one of the three macros below, and end a list of
// fields with `{0}`.
typedef struct hermis_field {
    const char *name; // Users see `_` as `-`.
    // The macros set the next four members, which may change in any release. `offset` is the offset
    // of the struct's member. `inner` is the offset of the value or items within that member, and
    // `size` is the size of one value.
    enum { HERMIS_ONE, HERMIS_MAYBE, HERMIS_MANY } count;
    size_t offset, inner, size;
    hermis_shape shape;
    const char *doc;
    const char *default_value; // The default, in TOML: "4", or "'2d'".
    hermis_bound min, max;
    const struct hermis_field *group;
} hermis_field;

// Each macro takes the struct's type, the member and its shape. Other settings may follow:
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

// Describes an entity class. If a class has a parent, the first member of its struct must be the
// parent's struct.
typedef struct hermis_class {
    const char *name;
    size_t size;
    const hermis_field *fields;
    const struct hermis_class *parent;
    const char *doc;
} hermis_class;

// The entity classes of the standard models. Use or extend these to link with those models.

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

// Returns a shipment that fills the whole order, and leaves now.
hermis_shipment hermis_fill(const hermis_order *order);
// Returns an empty shipment, which tells the customer that the whole order is refused.
hermis_shipment hermis_refuse(const hermis_order *order);

// What you define

// Declares the model with the functions under "Declaring". It must declare the same things each
// time that it is called.
void hermis_declare(void);
// Starts the model at time 0, after the parameters have been filled in. Set the first timers here.
void hermis_start(void);

// Declaring
//
// Whatever you pass to these functions by pointer must last for the whole run.

typedef struct hermis_port hermis_port;
typedef struct hermis_measure hermis_measure;
// Handles an entity that has arrived from a peer.
typedef void hermis_handler(const void *entity, uint32_t peer);

typedef enum { HERMIS_UNIT_NUMBER, HERMIS_UNIT_DURATION, HERMIS_UNIT_RATE } hermis_unit;

// The `max_peers` of a port that may have any number of peers.
#define HERMIS_UNLIMITED UINT32_MAX

// Sets the model type and the description that users see.
void hermis_model(const char *type, const char *doc);
// Declares the parameters. `values` points to the struct that receives them, and `fields` describes
// its members.
void hermis_parameters(void *values, const hermis_field *fields);
// Declares a port that must have from `min_peers` to `max_peers` peers.
hermis_port *hermis_add_port(const char *name, const char *doc, uint32_t min_peers,
                             uint32_t max_peers);
// Names the kind of model that a port faces. The default is the port's own name.
void hermis_faces(hermis_port *port, const char *partner);
// Makes a port batched, so that the entities which arrive there wait for `hermis_poll`.
void hermis_batch(hermis_port *port);
// Declares a class that a port receives, and the handler for its entities.
void hermis_needs(hermis_port *port, const hermis_class *kind, hermis_handler *handler);
// Declares a class that a port sends.
void hermis_gives(hermis_port *port, const hermis_class *kind);

// Declares a measure that is a sum. Totals, tallies and levels leave out the warm-up by themselves.
hermis_measure *hermis_total(const char *name, const char *doc, hermis_unit unit);
// Declares a measure that is the mean of the recorded values.
hermis_measure *hermis_tally(const char *name, const char *doc, hermis_unit unit);
// Declares a measure that is the mean over time of a value that starts at 0.
hermis_measure *hermis_level(const char *name, const char *doc, hermis_unit unit);
// Declares a measure that the function `value` computes. The function must change nothing. If it
// returns NaN, the measure has no value.
void hermis_computed(const char *name, const char *doc, hermis_unit unit, double (*value)(void));

// Running

// Returns the current simulated time.
hermis_time hermis_now(void);
// Returns the end of the warm-up, where measuring begins.
hermis_time hermis_warm_up(void);
// Returns this federate's name in the composite.
const char *hermis_name(void);
// Returns the number of a port's peers. Peers are numbered from 0, in the order of their names.
uint32_t hermis_peer_count(const hermis_port *port);

// Sends an entity, which arrives after `delay` plus the link's delay.
void hermis_send(hermis_port *port, uint32_t peer, hermis_time delay, const hermis_class *kind,
                 const void *entity);
// Asks for a delivery from a batched port after `delay`, or at the next step if `delay` is 0. The
// port's handlers then get all the entities that have arrived.
void hermis_poll(hermis_port *port, hermis_time delay);

// Sets a timer that calls a function after a delay. Returns an id for `hermis_cancel`, which is
// never 0.
uint64_t hermis_after(hermis_time delay, void (*call)(void *data), void *data);
// Works like `hermis_after`, but the timer fires in a given phase of its time, after the zero-delay
// messages of all earlier phases.
uint64_t hermis_after_phase(hermis_time delay, uint8_t phase, void (*call)(void *data), void *data);
// Cancels a timer. Returns false if the timer has already fired or been cancelled.
bool hermis_cancel(uint64_t timer);

// Adds to a total, records a value in a tally, or sets a level.
void hermis_record(hermis_measure *measure, double value);

// A stream of random numbers that depends only on the seed, the replication, the federate and the
// stream's name.
typedef struct {
    uint64_t private_state; // Its size may change.
} hermis_stream;

// Creates the stream with this name. Give each source of randomness its own stream.
hermis_stream hermis_open_stream(const char *name);
// Draws a number uniformly from 0 up to, but not including, 1.
double hermis_uniform(hermis_stream *stream);
// Draws an exponentially distributed number.
double hermis_exponential(hermis_stream *stream, double mean);

// Refuses a parameter's value. Call this in `hermis_start`, and then return. Users see the reason
// at the line that sets the parameter.
void hermis_refuse_parameter(const char *parameter, const char *reason);
// Ends the run with a reason, which is formatted as by `printf`.
__attribute__((noreturn, format(printf, 1, 2))) void hermis_fail(const char *format, ...);

#endif
