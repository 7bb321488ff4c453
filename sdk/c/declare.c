// Builds a model's descriptor from its declarations.

#include <stdlib.h>

#include "private.h"

struct hermis_declared hermis_declared;

static hermis_federate_types_descriptor_t *const descriptor = &hermis_declared.descriptor;

// Copies a string, because the bindings free a descriptor after it has been returned.
static federate_string_t text(const char *from) {
    federate_string_t copy;
    federate_string_dup(&copy, from ? from : "");
    return copy;
}

static hermis_federate_types_option_bound_t bound(hermis_bound from) {
    return (hermis_federate_types_option_bound_t){from.kind != HERMIS_UNBOUNDED,
                                                  {from.value, from.kind == HERMIS_INCLUSIVE}};
}

static uint32_t add_shape(hermis_federate_types_shape_t shape) {
    *HERMIS_PUSH(descriptor->shapes) = shape;
    return descriptor->shapes.len - 1;
}

static hermis_federate_types_list_field_t describe_fields(const hermis_field *field);

static uint32_t describe_shape(const hermis_field *field) {
    const size_t sizes[] = {sizeof(bool),        8,          8, 8, field->size, 8,
                            sizeof(hermis_rate), field->size};
    if (field->size != sizes[field->shape])
        hermis_fail("the member `%s` does not have the C type of its shape", field->name);
    // Each `hermis_shape` except the group has the same number as its tag in the interface.
    hermis_federate_types_shape_t shape = {field->shape};
    if (field->shape == HERMIS_GROUP) {
        shape.tag = HERMIS_FEDERATE_TYPES_SHAPE_GROUP;
        shape.val.group = describe_fields(field->group);
    }
    uint32_t inner = add_shape(shape);
    if (field->count == HERMIS_MAYBE)
        return add_shape((hermis_federate_types_shape_t){HERMIS_FEDERATE_TYPES_SHAPE_OPTIONAL,
                                                         {.optional = inner}});
    if (field->count == HERMIS_MANY)
        return add_shape((hermis_federate_types_shape_t){HERMIS_FEDERATE_TYPES_SHAPE_SEQUENCE,
                                                         {.sequence = inner}});
    return inner;
}

static hermis_federate_types_list_field_t describe_fields(const hermis_field *field) {
    hermis_federate_types_list_field_t all = {0};
    for (; field && field->name; field++) {
        hermis_federate_types_field_t entry = {text(field->name), text(field->doc),
                                               describe_shape(field), .minimum = bound(field->min),
                                               .maximum = bound(field->max)};
        for (size_t at = 0; at < entry.name.len; at++)
            if (entry.name.ptr[at] == '_') entry.name.ptr[at] = '-';
        if (field->default_value)
            entry.default_ = (federate_option_string_t){true, text(field->default_value)};
        *HERMIS_PUSH(all) = entry;
    }
    return all;
}

static uint32_t add_class(const hermis_class *kind) {
    for (size_t index = 0; index < hermis_declared.classes.len; index++)
        if (hermis_declared.classes.ptr[index] == kind) return index;
    hermis_federate_types_entity_class_t entry = {text(kind->name), text(kind->doc)};
    if (kind->parent) entry.parent = (federate_option_u32_t){true, add_class(kind->parent)};
    entry.fields = describe_fields(kind->fields);
    *HERMIS_PUSH(descriptor->classes) = entry;
    *HERMIS_PUSH(hermis_declared.classes) = kind;
    return descriptor->classes.len - 1;
}

void hermis_model(const char *type, const char *doc) {
    descriptor->model_type = text(type);
    descriptor->doc = text(doc);
}

void hermis_parameters(void *values, const hermis_field *fields) {
    hermis_declared.values = values;
    hermis_declared.parameters = fields;
    descriptor->parameters = describe_fields(fields);
}

hermis_port *hermis_add_port(const char *name, const char *doc, uint32_t min_peers,
                             uint32_t max_peers) {
    hermis_port *port = calloc(1, sizeof *port);
    port->index = descriptor->ports.len;
    *HERMIS_PUSH(descriptor->ports) =
        (hermis_federate_types_port_t){text(name), text(doc), text(name), .min_peers = min_peers,
                                       .max_peers = {max_peers != HERMIS_UNLIMITED, max_peers}};
    return *HERMIS_PUSH(hermis_declared.ports) = port;
}

void hermis_faces(hermis_port *port, const char *partner) {
    descriptor->ports.ptr[port->index].partner = text(partner);
}

void hermis_batch(hermis_port *port) { descriptor->ports.ptr[port->index].batched = true; }

void hermis_needs(hermis_port *port, const hermis_class *kind, hermis_handler *handler) {
    uint32_t index = add_class(kind);
    *HERMIS_PUSH(descriptor->ports.ptr[port->index].needs) = index;
    *HERMIS_PUSH(port->handlers) = handler;
}

void hermis_gives(hermis_port *port, const hermis_class *kind) {
    uint32_t index = add_class(kind);
    *HERMIS_PUSH(descriptor->ports.ptr[port->index].gives) = index;
}

static hermis_measure *add_measure(const char *name, const char *doc, hermis_unit unit, int kind) {
    hermis_measure *measure = calloc(1, sizeof *measure);
    *measure = (hermis_measure){descriptor->measures.len, kind};
    *HERMIS_PUSH(descriptor->measures) =
        (hermis_federate_types_measure_t){text(name), text(doc), unit};
    return *HERMIS_PUSH(hermis_declared.measures) = measure;
}

hermis_measure *hermis_total(const char *name, const char *doc, hermis_unit unit) {
    return add_measure(name, doc, unit, HERMIS_TOTAL);
}

hermis_measure *hermis_tally(const char *name, const char *doc, hermis_unit unit) {
    return add_measure(name, doc, unit, HERMIS_TALLY);
}

hermis_measure *hermis_level(const char *name, const char *doc, hermis_unit unit) {
    return add_measure(name, doc, unit, HERMIS_LEVEL);
}

void hermis_computed(const char *name, const char *doc, hermis_unit unit, double (*value)(void)) {
    add_measure(name, doc, unit, HERMIS_COMPUTED)->compute = value;
}

// Some C libraries grow the memory when they allocate their first block. Allocating one at start-up
// makes that growth part of a new instance, which can then be reused for the next replication.
__attribute__((constructor)) static void initialise_heap(void) {
    void *volatile block = malloc(1);
    free(block);
}

void exports_hermis_federate_model_describe(exports_hermis_federate_model_descriptor_t *out) {
    hermis_declare();
    *out = *descriptor;
}
