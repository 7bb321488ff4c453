// Changes each field of a crate and sends it back, and tries the rest of the SDK as it starts.

#include <stdio.h>
#include <string.h>
#include <time.h>

#include "hermis.h"

typedef struct {
    char label[16];
    HERMIS_LIST(double) sizes;
} box;

static const hermis_field box_fields[] = {
    HERMIS_FIELD(box, label, HERMIS_TEXT),
    HERMIS_LIST_FIELD(box, sizes, HERMIS_NUMBER),
    {0},
};

typedef struct {
    hermis_order order;
    int64_t change;
    HERMIS_OPTIONAL(hermis_time) age;
    hermis_rate flow;
    HERMIS_LIST(box) boxes;
} crate;

static const hermis_class crate_class = {
    "crate",
    sizeof(crate),
    (const hermis_field[]){
        HERMIS_FIELD(crate, change, HERMIS_SIGNED),
        HERMIS_OPTIONAL_FIELD(crate, age, HERMIS_DURATION),
        HERMIS_FIELD(crate, flow, HERMIS_RATE),
        HERMIS_LIST_FIELD(crate, boxes, HERMIS_GROUP, .group = box_fields),
        {0},
    },
    &hermis_order_class,
};

typedef struct {
    HERMIS_LIST(hermis_time) alarm_times;
    char motto[4];
} parameters;

static const hermis_field parameter_fields[] = {
    HERMIS_LIST_FIELD(parameters, alarm_times, HERMIS_DURATION, .default_value = "[]"),
    HERMIS_FIELD(parameters, motto, HERMIS_TEXT, .default_value = "''"),
    {0},
};

static parameters given;
static hermis_port *twin, *mail;
static hermis_measure *alarms, *gap;

static void on_crate(const void *entity, uint32_t peer) {
    crate back = *(const crate *)entity;
    back.order.quantity *= 2;
    back.order.id -= 1;
    back.change += 1;
    back.age.value *= 2;
    back.flow.per *= 2;
    for (size_t n = 0; n < back.boxes.count; n++) back.boxes.items[n].sizes.count /= 2;
    hermis_send(twin, peer, 0, &crate_class, &back);
}

static void on_mail(const void *order, uint32_t peer) {
    hermis_shipment goods = strcmp(given.motto, "nay") ? hermis_fill(order) : hermis_refuse(order);
    hermis_send(mail, peer, 0, &hermis_shipment_class, &goods);
}

static void ring(void *index) {
    static int rung;
    hermis_record(alarms, ++rung);
    printf("alarm %d at %lld\n", (int)(intptr_t)index, (long long)time(NULL));
}

static double hours(void) { return (double)hermis_now() / HERMIS_HOUR; }

void hermis_declare(void) {
    hermis_model("mirror", "");
    hermis_parameters(&given, parameter_fields);
    twin = hermis_add_port("twin", "", 0, 1);
    hermis_needs(twin, &crate_class, on_crate);
    hermis_gives(twin, &crate_class);
    mail = hermis_add_port("mail", "", 0, 1);
    hermis_batch(mail);
    hermis_needs(mail, &hermis_order_class, on_mail);
    hermis_gives(mail, &hermis_shipment_class);
    alarms = hermis_level("alarms", "", HERMIS_UNIT_NUMBER);
    gap = hermis_tally("gap", "", HERMIS_UNIT_NUMBER);
    hermis_computed("hours", "", HERMIS_UNIT_NUMBER, hours);
}

void hermis_start(void) {
    if (!strcmp(given.motto, "no")) hermis_refuse_parameter("motto", "it is too glum");
    if (!strcmp(given.motto, "cat"))
        printf("%s\n", fopen("chain.toml", "r") ? "opened" : "no file");
    // Each third is cancelled once all are set, and the first waits for a later phase.
    uint64_t timers[64];
    for (size_t n = 0; n < given.alarm_times.count; n++)
        timers[n] = hermis_after_phase(given.alarm_times.items[n], n == 0, ring, (void *)n);
    for (size_t n = 2; n < given.alarm_times.count; n += 3) hermis_cancel(timers[n]);
    hermis_poll(mail, 7 * HERMIS_DAY);
    hermis_stream stream = hermis_open_stream("gaps");
    for (int n = 0; n < 10000; n++) hermis_record(gap, hermis_exponential(&stream, 2));
}
