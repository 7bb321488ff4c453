// Does what C and C++ models do, and a sandbox could get wrong.
#include "hermis.h"
#include <string.h>
#include <unistd.h>

typedef struct {
    uint64_t lots, depth;
} parameters;
static parameters given;
static const hermis_field fields[] = {
    HERMIS_FIELD(parameters, lots, HERMIS_UNSIGNED, "What to divide by.", "1"),
    HERMIS_FIELD(parameters, depth, HERMIS_UNSIGNED, "How deep to recurse.", "0"),
    {0},
};

static unsigned early;
static volatile int sink = 7;
static const char *volatile route = "/home/plant/workshop/bay.c";

// As `static std::mt19937 generator{std::random_device{}()}` does.
__attribute__((constructor)) static void seed(void) { getentropy(&early, sizeof early); }

__attribute__((noinline)) static int per_lot(int units) { return units / (int)given.lots; }

__attribute__((noinline)) static void recurse(uint64_t depth) {
    if (depth > 0) recurse(depth - 1);
    sink += 1;
}

static void tick(void *unused) {
    sink = per_lot(sink);
    recurse(given.depth);
    hermis_after(HERMIS_HOUR, tick, 0);
}

static double drawn(void) { return early; }
static double found(void) { return strstr(route, "workshop") != NULL; }

void hermis_declare(void) {
    hermis_model("habits", "Has habits.");
    hermis_parameters(&given, fields);
    hermis_computed("early", "What its constructor drew.", HERMIS_UNIT_NUMBER, drawn);
    hermis_computed("found", "Whether its text is whole.", HERMIS_UNIT_NUMBER, found);
}

void hermis_start(void) { hermis_after(HERMIS_HOUR, tick, 0); }
