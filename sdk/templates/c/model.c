// A model to start from. hermis/hermis.h has the SDK's reference.

#include <math.h>
#include <stdlib.h>

#include "hermis.h"

typedef struct {
    hermis_time pace;
    double spread;
} parameters;

static const hermis_field parameter_fields[] = {
    HERMIS_FIELD(parameters, pace, HERMIS_DURATION, "The mean time to make one unit.", "'1h'"),
    HERMIS_FIELD(parameters, spread, HERMIS_NUMBER,
                 "The most by which an order's time differs from its mean, as a share.", "0.5",
                 .min = {HERMIS_INCLUSIVE, 0}, .max = {HERMIS_INCLUSIVE, 1}),
    {0},
};

typedef struct {
    hermis_order order;
    uint32_t peer;
    hermis_time arrived;
} job;

static parameters given;
static hermis_port *customer;
static hermis_measure *shipped, *lead_time;
static hermis_stream work;
static hermis_time free_at;

static void on_done(void *data) {
    job *done = data;
    hermis_shipment goods = hermis_fill(&done->order);
    hermis_record(shipped, goods.quantity);
    hermis_record(lead_time, hermis_now() - done->arrived);
    hermis_send(customer, done->peer, 0, &hermis_shipment_class, &goods);
    free(done);
}

static void on_order(const void *entity, uint32_t peer) {
    job *next = malloc(sizeof *next);
    *next = (job){*(const hermis_order *)entity, peer, hermis_now()};
    double luck = 1 + given.spread * (2 * hermis_uniform(&work) - 1);
    if (free_at < hermis_now()) free_at = hermis_now();
    free_at += llround(given.pace * next->order.quantity * luck);
    hermis_after(free_at - hermis_now(), on_done, next);
}

void hermis_declare(void) {
    hermis_model("workshop", "Makes orders one after another, and ships each when it is done.");
    hermis_parameters(&given, parameter_fields);
    customer = hermis_add_port("customer", "Orders come in and goods go out.", 1, HERMIS_UNLIMITED);
    hermis_needs(customer, &hermis_order_class, on_order);
    hermis_gives(customer, &hermis_shipment_class);
    shipped = hermis_total("shipped", "Units shipped.", HERMIS_UNIT_NUMBER);
    lead_time = hermis_tally("lead-time", "From an order's arrival until it is done.",
                             HERMIS_UNIT_DURATION);
}

void hermis_start(void) { work = hermis_open_stream("work"); }
