// One truck between a supplier and a customer. Orders pass at once, and goods wait for a trip.

#include <math.h>
#include <stdlib.h>

#include "hermis.h"

typedef struct {
    double capacity;
    hermis_time travel;
} parameters;

static const hermis_field parameter_fields[] = {
    HERMIS_FIELD(parameters, capacity, HERMIS_NUMBER, "The most units on one trip.", "100",
                 .min = {HERMIS_EXCLUSIVE, 0}),
    HERMIS_FIELD(parameters, travel, HERMIS_DURATION, "Each way, with no traffic.", "'4h'",
                 .min = {HERMIS_EXCLUSIVE, 0}),
    {0},
};

typedef struct lot {
    hermis_shipment goods;
    struct lot *next;
} lot;

static parameters given;
static hermis_port *customer, *supplier;
static hermis_measure *trips, *load;
static hermis_stream traffic;
static lot *dock, **dock_end = &dock;
static bool is_away;

static void leave(void *unused) {
    is_away = dock != NULL;
    if (!is_away) return;
    hermis_time way = given.travel + llround(hermis_exponential(&traffic, given.travel / 10.0));
    double room = given.capacity;
    while (dock && room > 0) {
        hermis_shipment part = dock->goods;
        part.quantity = fmin(part.quantity, room);
        hermis_send(customer, 0, way, &hermis_shipment_class, &part);
        room -= part.quantity;
        dock->goods.quantity -= part.quantity;
        dock->goods.refused.is_some = false;
        if (dock->goods.quantity > 0) break;
        lot *empty = dock;
        if (!(dock = dock->next)) dock_end = &dock;
        free(empty);
    }
    hermis_record(trips, 1);
    hermis_record(load, 1 - room / given.capacity);
    hermis_after(way + given.travel, leave, NULL);
}

static void on_order(const void *order, uint32_t peer) {
    hermis_send(supplier, 0, 0, &hermis_order_class, order);
}

static void on_goods(const void *goods, uint32_t peer) {
    lot *last = *dock_end = malloc(sizeof *last);
    *last = (lot){*(const hermis_shipment *)goods, NULL};
    dock_end = &last->next;
    // It leaves once all goods of this instant are on the dock.
    if (!is_away) hermis_after(0, leave, NULL);
    is_away = true;
}

void hermis_declare(void) {
    hermis_model("truck", "One truck, which splits what does not fit.");
    hermis_parameters(&given, parameter_fields);
    customer = hermis_add_port("customer", "", 1, 1);
    hermis_needs(customer, &hermis_order_class, on_order);
    hermis_gives(customer, &hermis_shipment_class);
    supplier = hermis_add_port("supplier", "", 1, 1);
    hermis_needs(supplier, &hermis_shipment_class, on_goods);
    hermis_gives(supplier, &hermis_order_class);
    trips = hermis_total("trips", "Trips begun.", HERMIS_UNIT_NUMBER);
    load = hermis_tally("load", "The share of its capacity that a trip uses.", HERMIS_UNIT_NUMBER);
}

void hermis_start(void) { traffic = hermis_open_stream("traffic"); }
