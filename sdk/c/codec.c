// Encodes and decodes structs as postcard, guided by their lists of fields. Also defines the
// standard entity classes.

#include <stdlib.h>
#include <string.h>

#include "private.h"

const hermis_class hermis_order_class = {
    "order",
    sizeof(hermis_order),
    (const hermis_field[]){
        HERMIS_FIELD(hermis_order, quantity, HERMIS_NUMBER),
        HERMIS_FIELD(hermis_order, product, HERMIS_TEXT, .default_value = "''"),
        HERMIS_FIELD(hermis_order, id, HERMIS_UNSIGNED, .default_value = "0"),
        HERMIS_FIELD(hermis_order, urgent, HERMIS_BOOLEAN, .default_value = "false"),
        HERMIS_FIELD(hermis_order, immediate, HERMIS_BOOLEAN, .default_value = "false"),
        {0},
    },
    .doc = "A request for goods.",
};

const hermis_class hermis_shipment_class = {
    "shipment",
    sizeof(hermis_shipment),
    (const hermis_field[]){
        HERMIS_FIELD(hermis_shipment, quantity, HERMIS_NUMBER),
        HERMIS_FIELD(hermis_shipment, product, HERMIS_TEXT, .default_value = "''"),
        HERMIS_OPTIONAL_FIELD(hermis_shipment, order, HERMIS_UNSIGNED),
        HERMIS_OPTIONAL_FIELD(hermis_shipment, refused, HERMIS_NUMBER),
        HERMIS_OPTIONAL_FIELD(hermis_shipment, sent, HERMIS_DURATION),
        HERMIS_OPTIONAL_FIELD(hermis_shipment, expires, HERMIS_DURATION),
        {0},
    },
    .doc = "Goods on their way.",
};

hermis_shipment hermis_fill(const hermis_order *order) {
    hermis_shipment filled = {order->quantity, .order = {true, order->id},
                              .sent = {true, hermis_now()}};
    memcpy(filled.product, order->product, sizeof filled.product);
    return filled;
}

hermis_shipment hermis_refuse(const hermis_order *order) {
    hermis_shipment refusal = hermis_fill(order);
    refusal.quantity = 0;
    refusal.refused.is_some = true;
    refusal.refused.value = order->quantity;
    return refusal;
}

// Makes room for one more item after `count` items, and zeroes it. The capacity is not stored: it
// is the length rounded up to a power of two, and at least 16.
void *hermis_grow(void *items, size_t count, size_t size) {
    if (!items || (count >= 16 && !(count & (count - 1)))) {
        size_t capacity = count < 16 ? 16 : 2 * count;
        items = capacity <= SIZE_MAX / size ? realloc(items, capacity * size) : NULL;
        if (!items) hermis_fail("it ran out of memory");
    }
    memset((char *)items + count * size, 0, size);
    return items;
}

static void put_varint(federate_list_u8_t *out, uint64_t value) {
    for (; value > 0x7f; value >>= 7) *HERMIS_PUSH(*out) = value | 0x80;
    *HERMIS_PUSH(*out) = value;
}

static void put_bytes(federate_list_u8_t *out, const char *bytes, size_t count) {
    while (count--) *HERMIS_PUSH(*out) = *bytes++;
}

static void put_fields(federate_list_u8_t *out, const hermis_field *field, const char *base);

static void put_value(federate_list_u8_t *out, const hermis_field *field, const char *value) {
    switch (field->shape) {
    case HERMIS_BOOLEAN: put_varint(out, *(const bool *)value); break;
    case HERMIS_UNSIGNED:
    case HERMIS_DURATION: put_varint(out, *(const uint64_t *)value); break;
    case HERMIS_SIGNED: {
        int64_t number = *(const int64_t *)value;
        put_varint(out, (uint64_t)number << 1 ^ (number < 0 ? UINT64_MAX : 0));
        break;
    }
    case HERMIS_NUMBER: put_bytes(out, value, sizeof(double)); break;
    case HERMIS_TEXT:
        put_varint(out, strnlen(value, field->size));
        put_bytes(out, value, strnlen(value, field->size));
        break;
    case HERMIS_RATE:
        put_bytes(out, value, sizeof(double));
        put_varint(out, ((const hermis_rate *)value)->per);
        break;
    case HERMIS_GROUP: put_fields(out, field->group, value); break;
    }
}

// Returns the address of a member's values, and stores their number in `count`.
static char *member_values(const hermis_field *field, const char *base, size_t *count) {
    char *member = (char *)base + field->offset;
    *count = field->count == HERMIS_MANY ? *(size_t *)member
                                         : field->count == HERMIS_ONE || *(bool *)member;
    return field->count == HERMIS_MANY ? *(char **)(member + field->inner) : member + field->inner;
}

static void put_fields(federate_list_u8_t *out, const hermis_field *field, const char *base) {
    for (size_t count; field && field->name; field++) {
        const char *value = member_values(field, base, &count);
        if (field->count != HERMIS_ONE) put_varint(out, count);
        for (; count--; value += field->size) put_value(out, field, value);
    }
}

void hermis_encode(federate_list_u8_t *out, const hermis_class *kind, const void *entity) {
    if (kind->parent) hermis_encode(out, kind->parent, entity);
    put_fields(out, kind->fields, entity);
}

static uint64_t take_varint(const uint8_t **in) {
    uint64_t value = 0;
    for (int shift = 0;; shift += 7) {
        uint8_t byte = *(*in)++;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) return value;
    }
}

static void take_bytes(const uint8_t **in, char *bytes, size_t count) {
    memcpy(bytes, *in, count);
    *in += count;
}

static void take_value(const uint8_t **in, const hermis_field *field, char *value) {
    switch (field->shape) {
    case HERMIS_BOOLEAN: *(bool *)value = take_varint(in); break;
    case HERMIS_UNSIGNED:
    case HERMIS_DURATION: *(uint64_t *)value = take_varint(in); break;
    case HERMIS_SIGNED: {
        uint64_t zigzag = take_varint(in);
        *(int64_t *)value = zigzag >> 1 ^ -(zigzag & 1);
        break;
    }
    case HERMIS_NUMBER: take_bytes(in, value, sizeof(double)); break;
    case HERMIS_TEXT: {
        size_t length = take_varint(in);
        if (length >= field->size)
            hermis_fail("its `%s` holds at most %zu bytes, and was given %zu", field->name,
                        field->size - 1, length);
        take_bytes(in, value, length);
        value[length] = 0;
        break;
    }
    case HERMIS_RATE:
        take_bytes(in, value, sizeof(double));
        ((hermis_rate *)value)->per = take_varint(in);
        break;
    case HERMIS_GROUP: hermis_decode(in, field->group, value); break;
    }
}

static void *zeroed(size_t count, size_t size) {
    void *block = calloc(count ? count : 1, size ? size : 1);
    if (!block) hermis_fail("it ran out of memory");
    return block;
}

void hermis_decode(const uint8_t **in, const hermis_field *field, void *base) {
    for (size_t count; field && field->name; field++) {
        char *member = (char *)base + field->offset;
        if (field->count == HERMIS_MAYBE) *(bool *)member = take_varint(in);
        if (field->count == HERMIS_MANY) {
            *(size_t *)member = take_varint(in);
            *(char **)(member + field->inner) = zeroed(*(size_t *)member, field->size);
        }
        for (char *value = member_values(field, base, &count); count--; value += field->size)
            take_value(in, field, value);
    }
}

static void take_with_ancestors(const uint8_t **in, const hermis_class *kind, void *entity) {
    if (kind->parent) take_with_ancestors(in, kind->parent, entity);
    hermis_decode(in, kind->fields, entity);
}

void *hermis_decode_entity(const uint8_t *in, const hermis_class *kind) {
    void *entity = zeroed(1, kind->size);
    take_with_ancestors(&in, kind, entity);
    return entity;
}

static void free_lists(const hermis_field *field, const char *base) {
    for (size_t count; field && field->name; field++) {
        char *first = member_values(field, base, &count);
        while (field->shape == HERMIS_GROUP && count--)
            free_lists(field->group, first + count * field->size);
        if (field->count == HERMIS_MANY) free(first);
    }
}

void hermis_free_entity(const hermis_class *kind, void *entity) {
    for (; kind; kind = kind->parent) free_lists(kind->fields, entity);
    free(entity);
}
