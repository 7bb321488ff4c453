// The declarations that the SDK's source files share. Models must not use them.

#ifndef HERMIS_PRIVATE_H
#define HERMIS_PRIVATE_H

#include "federate.h"
#include "hermis.h"

// Appends a zeroed item to any struct with the members `ptr` and `len`, and evaluates to the item's
// address.
#define HERMIS_PUSH(list)                                                                          \
    ((list).ptr = hermis_grow((list).ptr, (list).len++, sizeof *(list).ptr),                       \
     &(list).ptr[(list).len - 1])

void *hermis_grow(void *items, size_t count, size_t size);

struct hermis_port {
    uint32_t index, peers;
    struct {
        hermis_handler **ptr;
        size_t len;
    } handlers; // One for each class that the port needs.
};

struct hermis_measure {
    uint32_t index;
    enum { HERMIS_TOTAL, HERMIS_TALLY, HERMIS_LEVEL, HERMIS_COMPUTED } kind;
    double (*compute)(void);
    double sum, value; // `value` is a level's current value, or a tally's count.
    hermis_time since;
};

// Everything that `hermis_declare` has declared.
extern struct hermis_declared {
    hermis_federate_types_descriptor_t descriptor;
    void *values;
    const hermis_field *parameters;
    struct {
        const hermis_class **ptr;
        size_t len;
    } classes;
    struct {
        hermis_port **ptr;
        size_t len;
    } ports;
    struct {
        hermis_measure **ptr;
        size_t len;
    } measures;
} hermis_declared;

// These functions encode and decode postcard. The host has already checked the bytes that they
// read.
void hermis_encode(federate_list_u8_t *out, const hermis_class *kind, const void *entity);
void hermis_decode(const uint8_t **in, const hermis_field *fields, void *value);
void *hermis_decode_entity(const uint8_t *in, const hermis_class *kind);
void hermis_free_entity(const hermis_class *kind, void *entity);

#endif
