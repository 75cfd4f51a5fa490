/* One visit to every band, in rising order. Each sees what those before it have changed, as in Gauss–Seidel.
 *
 * Near the ends of the span, a band with many terms affects frequencies far beyond its edges. So bands that were
 * solved independently would diverge. The taper of the fit's weight confines that effect to a few bands. */
#include "bands_search.h"

/* A band's change is passed on to this many above it. Tuned: time against convergence. The changes are kept in a
 * ring of CE_RECENT, a power of two, which also has room for a real signal's mirror images. */
enum { CE_NEAR = 6, CE_RECENT = 16 };

/* The spectrum has this many bins in a cycle. Derived: x spans 2, and the FFT is padded to twice that. A term of high
 * degree is wide, so a band takes the bins for 8 cycles beyond its reach. Tuned: time against those terms' accuracy. */
enum { CE_BINS_PER_CYCLE = 4, CE_BINS_EACH_SIDE = (CE_REACH + 8) * CE_BINS_PER_CYCLE };
/* An empty band with no bin higher than this many steps is skipped. Tuned: time against the weakest terms. */
#define LEAST_PEAK 0.9

typedef struct {
    double nodes[CE_HALF], polynomials[CE_TOP_DEGREE + 2][CE_HALF], from_bins[2 * CE_BINS_EACH_SIDE + 1][CE_NODES];
    float probes[CE_NODES][CE_NODES], near[CE_NEAR][CE_NODES][CE_NODES];
} ce_band_tables;

typedef struct {
    ce_band band;
    ce_band_tables tables;
    double spacing;
    int task, passes, real;
    const void *spectrum; /* the residual's FFT, from before the visit, as pairs of floats */
    ptrdiff_t bins;
    /* terms[:done] have been visited, and terms[next:capacity] are still to be. */
    ce_term *terms;
    ptrdiff_t done, next, capacity;
    float recent[CE_RECENT][CE_NODES][2]; /* changes of the residual, by band number */
    int changed[CE_RECENT];
} ce_visit;

static void ce_begin_visit(ce_visit *visit, const ce_band_tables *tables) {
    memcpy(&visit->tables, tables, sizeof *tables); /* to align them */
    memset(visit->changed, 0, sizeof visit->changed);
    visit->band.kernels = CE_DISPATCH(ce_simd_level(), ce_band_kernels);
    visit->band.nodes = visit->tables.nodes;
    visit->band.polynomials = visit->tables.polynomials[0];
    visit->band.probes = visit->tables.probes[0];
}

static inline int slot(int number) { return number & (CE_RECENT - 1); }

/* A real signal's spectrum has no negative bins, so for one of those this is its conjugate. */
static inline const float *bin_at(const ce_visit *visit, ptrdiff_t k) {
    return (const float *)visit->spectrum + 2 * (k >= 0 ? k : visit->real ? -k : visit->bins + k);
}

/* Whether the band has a bin that might hold a new term. */
static int has_peak(const ce_visit *visit, ptrdiff_t middle) {
    int found = 0;
    for (ptrdiff_t k = middle - CE_REACH * CE_BINS_PER_CYCLE; k < middle + CE_REACH * CE_BINS_PER_CYCLE; k++) {
        const float *bin = bin_at(visit, k);
        found |= bin[0] * bin[0] + bin[1] * bin[1] > (float)(LEAST_PEAK * LEAST_PEAK);
    }
    return found;
}

/* The band's vector: from the bins around its middle, and from what the bands just below it have changed. */
static void find_residual(const ce_visit *visit, int number, ptrdiff_t middle, double residual[2][CE_NODES]) {
    double bins[2 * CE_BINS_EACH_SIDE + 1][2];
    float changes[2][CE_NODES] = {{0}};
    for (int k = 0; k < CE_NEAR; k++) {
        int earlier = slot(number - 1 - k);
        if (!visit->changed[earlier]) continue;
        visit->band.kernels.combine_floats(visit->tables.near[k][0], CE_NODES, visit->recent[earlier][0], changes[0]);
    }
    EACH_CHANNEL(channel)
        for (int q = 0; q < CE_NODES; q++) residual[channel][q] = changes[channel][q];
    for (ptrdiff_t n = 0, k = middle - CE_BINS_EACH_SIDE; n <= 2 * CE_BINS_EACH_SIDE; n++, k++) {
        const float *bin = bin_at(visit, k);
        bins[n][0] = bin[0], bins[n][1] = k < 0 && visit->real ? -bin[1] : bin[1];
    }
    visit->band.kernels.combine(visit->tables.from_bins[0], 2 * CE_BINS_EACH_SIDE + 1, bins[0], residual[0]);
}

/* A real signal's band −number changes by the conjugate of what band `number` does. */
static void mirror(ce_visit *visit, int number) {
    EACH_CHANNEL(channel)
        for (int q = 0; q < CE_NODES; q++)
            visit->recent[slot(-number)][q][channel] =
                visit->recent[slot(number)][q][channel] * ((q < CE_HALF) == channel ? -1 : 1);
    visit->changed[slot(-number)] = 1;
}

/* Moves the band's terms into its fit: as many as it can hold. */
static void load_terms(ce_visit *visit, double centre) {
    ce_band *band = &visit->band;
    ce_term *terms = visit->terms;
    while (visit->done && terms[visit->done - 1].cycles >= centre + band->lowest)
        terms[--visit->next] = terms[--visit->done];
    while (visit->next < visit->capacity && terms[visit->next].cycles < centre + band->lowest)
        terms[visit->done++] = terms[visit->next++];
    band->fit.count = 0;
    for (int atoms = 0; visit->next < visit->capacity && terms[visit->next].cycles < centre + band->highest;) {
        if (band->fit.count == CE_MOST_TERMS || (atoms += terms[visit->next].degree + 2) > CE_MOST_ATOMS) {
            band->highest = terms[visit->next].cycles - centre;
            break;
        }
        band->fit.terms[band->fit.count] = terms[visit->next++];
        band->fit.terms[band->fit.count++].cycles -= centre;
    }
}

/* Moves the band's terms back, in rising order. */
static void store_terms(ce_visit *visit, double centre) {
    const ce_fit *fit = &visit->band.fit;
    int order[CE_MOST_TERMS];
    for (int j = 0, k; j < fit->count; order[k] = j++)
        for (k = j; k && fit->terms[order[k - 1]].cycles > fit->terms[j].cycles; k--) order[k] = order[k - 1];
    for (int j = 0; j < fit->count; j++) {
        visit->terms[visit->done] = fit->terms[order[j]];
        visit->terms[visit->done++].cycles += centre;
    }
}

/* Bands must come in turn, with room for CE_MOST_TERMS more terms. */
static void ce_visit_band(ce_visit *visit, int number) {
    ce_band *band = &visit->band;
    double centre = number * visit->spacing, before[2][CE_NODES] __attribute__((aligned(64)));
    ptrdiff_t middle = (ptrdiff_t)(centre * CE_BINS_PER_CYCLE);
    visit->changed[slot(number)] = 0;
    band->tables = 1 + (visit->real && !number);
    band->length = CE_NODES / band->tables;
    band->lowest = band->tables == 2 ? 0 : -CE_REACH;
    band->highest = CE_REACH;
    load_terms(visit, centre);
    if (!band->fit.count && !(visit->task == CE_SEARCH && has_peak(visit, middle))) return;

    double scale = sqrt(band->tables);
    find_residual(visit, number, middle, before);
    EACH_CHANNEL(channel)
        for (int q = 0; q < CE_NODES; q++) band->fit.residual[channel][q] = before[channel][q] *= 1 / scale;
    do_task(band, visit->task, visit->passes);
    float(*change)[2] = memset(visit->recent[slot(number)], 0, sizeof *visit->recent);
    EACH_CHANNEL(channel)
        for (int q = first_node(band, channel); q < first_node(band, channel) + band->length; q++)
            change[q][channel] = (float)(scale * (band->fit.residual[channel][q] - before[channel][q]));
    visit->changed[slot(number)] = memcmp(before, band->fit.residual, sizeof before) != 0;
    if (visit->real && number && 2 * number < CE_NEAR) mirror(visit, number);
    store_terms(visit, centre);
}
