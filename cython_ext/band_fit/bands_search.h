/* Chooses and rounds the terms of one band, for the least error² + price × bits. */
#include "bands_table.h"

/* The tasks: choose terms, degrees and frequencies; round the frequencies; round the amplitudes. */
enum { CE_SEARCH, CE_SNAP, CE_ROUND };
/* A band reaches this many cycles to each side of its centre, and gains at most this many terms in a pass. A
 * frequency has at most this many binary digits after the half cycle. Tuned: more of the first two take longer. */
enum { CE_REACH = 10, CE_MOST_NEW = CE_BLOCK, CE_DIGITS = 30 };
/* New terms are sought at this many frequencies in a cycle. Derived: CE_NODES of them must pass the reach. */
enum { CE_PROBES_PER_CYCLE = 8, SIDE_PROBES = CE_REACH * CE_PROBES_PER_CYCLE };

/* The rest are tuned. */
#define CLOSEST 0.25      /* cycles from a candidate to any term: a higher degree serves better for a closer line */
#define LONGEST_MOVE 0.18 /* cycles in one Gauss–Newton step: a longer one converges sooner, or overshoots */
/* An atom may enter only if this share of its square is independent of the others. With less, terms grow large only
 * to cancel each other. */
#define LEAST_PIVOT 0.05
#define TOO_LARGE_TO_MOVE 1e10 /* in steps: for a larger term, round-off would pass for a gain */
/* A peak is a candidate if its power pays this share of a term's fixed bits: time against the weakest terms. */
#define CANDIDATE_SHARE 0.3
/* A term's first coefficient is charged this many times its size's bits, since a larger term needs more digits of
 * frequency. */
#define FIRST_SIZE_FACTOR 1.2
/* The least gains, in bits, for which a degree is changed and frequencies are moved; and the most changes of degree
 * in a pass, for each term. They trade time against a few bits. */
#define LEAST_DEGREE_GAIN 0.1
#define LEAST_MOVE_GAIN 0.5
#define CHANGES_PER_TERM 3
#define LEAST_PASS_GAIN 6.0 /* in bits for each term, for another pass to follow: time against a few bits */
/* Levenberg–Marquardt damping of the frequencies: at first, after a step that failed, and when rounding them. More
 * is safer, and slower to converge. */
#define FIRST_DAMPING 0.004
#define RETRY_DAMPING 2
#define ROUNDING_DAMPING 0.002
#define DIGIT_BITS 0.8 /* what a binary digit of a frequency is charged: more keeps fewer */

static inline double to_digits(double cycles, int digits) {
    double scale = (double)((int64_t)2 << digits);
    return rint(cycles * scale) / scale;
}

/* The power of the residual at each probe, from −CE_REACH to CE_REACH cycles. */
static void probe_powers(ce_band *band, float power[2 * SIDE_PROBES + 1]) {
    float residual[CE_NODES][2] = {{0}}, halves[2][2][CE_NODES] = {{{0}}};
    EACH_CHANNEL(channel)
        for (int q = first_node(band, channel); q < first_node(band, channel) + band->length; q++)
            residual[q][channel] = (float)band->fit.residual[channel][q];
    /* The wave of the opposite frequency has the same real parts, and the opposite imaginary parts. */
    for (int n = 0; n < 2; n++)
        band->kernels.combine_floats(
            band->probes + n * CE_HALF * CE_NODES, CE_HALF, residual[n * CE_HALF], halves[n][0]);
    for (int sign = -1; sign <= 1; sign += 2)
        for (int k = 0; k <= SIDE_PROBES; k++) {
            float first = halves[0][0][k] + sign * halves[1][0][k], second = halves[0][1][k] + sign * halves[1][1][k];
            power[SIDE_PROBES + sign * k] = band->tables * (first * first + second * second);
        }
}

/* How many atoms the next visit to the band would make. */
static int atom_count(const ce_band *band) {
    int count = 0;
    EACH_TERM(band, j) count += band->fit.terms[j].degree + 2;
    return count;
}

/* Adds as candidates the highest peaks of the residual's spectrum that no term is near. */
static void add_candidates(ce_band *band) {
    ce_fit *fit = &band->fit;
    float power[2 * SIDE_PROBES + 1], heights[2 * SIDE_PROBES];
    double peaks[2 * SIDE_PROBES];
    int count = 0, room = CE_MOST_ATOMS - atom_count(band);
    probe_powers(band, power);
    for (int k = 1; k < 2 * SIDE_PROBES; k++) {
        double rise = power[k] - power[k - 1], fall = power[k] - power[k + 1];
        if (!(power[k] > CANDIDATE_SHARE * PRICE * TERM_BITS && rise > 0 && fall >= 0)) continue;
        double cycles = (k - SIDE_PROBES + (rise - fall) / (rise + fall) / 2) / CE_PROBES_PER_CYCLE; /* by a parabola */
        cycles = to_digits(cycles, CE_DIGITS);
        int is_free = band->lowest <= cycles && cycles < band->highest;
        EACH_TERM(band, j) is_free &= fabs(cycles - fit->terms[j].cycles) >= CLOSEST;
        if (is_free) peaks[count] = cycles, heights[count++] = power[k];
    }
    for (int added = 0; added < CE_MOST_NEW && added < count && added < room && fit->count < CE_MOST_TERMS; added++) {
        int top = 0, j = fit->count++;
        for (int k = 0; k < count; k++) top = heights[k] > heights[top] ? k : top;
        heights[top] = 0;
        fit->terms[j].cycles = peaks[top], fit->terms[j].degree = -1, band->places[j].count = 0;
        make_atoms(band, j, 0);
    }
    tabulate_atoms(band);
}

/* What the atom takes from the error², less the price of its bits. A first atom pays for a frequency too. */
static double net_gain(ce_band *band, int atom, int degree) {
    double gain = 0, square = 0;
    EACH_CHANNEL(channel) {
        double pivot = table_of(band, channel)->diagonal[atom], value = band->best[channel][atom];
        double ratio = value / pivot;
        gain += fabs(value * ratio);
        square += pivot < 0 ? value * value : ratio * ratio;
    }
    gain += band->ridge[atom] * square;
    return gain -
           PRICE * (degree ? DEGREE_BITS + size_bits(square) : TERM_BITS + FIRST_SIZE_FACTOR * size_bits(square));
}

/* Whether the atom is independent enough of those that are in. */
static int can_enter(ce_band *band, int atom) {
    double first = table_of(band, 0)->diagonal[atom], second = table_of(band, 1)->diagonal[atom];
    return first > DAMPING / 2 && second > DAMPING / 2 && (first > LEAST_PIVOT || second > LEAST_PIVOT);
}

/* Stepwise regression on the degrees. */
static void choose_degrees(ce_band *band) {
    int moves = 0, room = CE_MOST_ATOMS - atom_count(band);
    for (; moves < CHANGES_PER_TERM * band->fit.count; moves++) {
        double most = LEAST_DEGREE_GAIN * PRICE, gain;
        int chosen = -1, change = 0;
        EACH_TERM(band, j) {
            int top = band->fit.terms[j].degree, *at = band->places[j].at;
            if (top >= 0 && (gain = -net_gain(band, at[top], top)) > most) most = gain, chosen = j, change = -1;
            if (room && top < CE_TOP_DEGREE && top + 1 < band->places[j].count && can_enter(band, at[top + 1]) &&
                (gain = net_gain(band, at[top + 1], top + 1)) > most)
                most = gain, chosen = j, change = 1;
        }
        if (chosen < 0) break;
        sweep(band, band->places[chosen].at[band->fit.terms[chosen].degree + (change > 0)]);
        band->fit.terms[chosen].degree += change;
        room -= change;
    }
    if (moves) apply_best(band, 0);
}

/* Gauss–Newton's equations for the frequencies, with the amplitudes projected out. The last row and
 * column are the right side. */
typedef double ce_normal[CE_MOST_TERMS + 1][CE_MOST_TERMS + 8];

/* Adds the products of the terms' `pull`s through the swept table, for one channel, to the lower triangle. */
static void add_products(ce_band *band, int channel, const double *pull, ce_normal normal) {
    const ce_table *table = table_of(band, channel);
    double image[CE_PLACES], factors[CE_MOST_SWEEPS];
    memset(band->slopes[(band->fit.count - 1) / CE_BLOCK], 0, table->sweeps * sizeof(ce_row));
    int places[CE_MOST_ATOMS], owners[CE_MOST_ATOMS], count = 0, blocks = 0; /* of the pulls so far */
    EACH_TERM(band, j) {
        const int degree = band->fit.terms[j].degree, first = count;
        EACH_ATOM(band, j, degree + 1, l, i) {
            if (!pull[i]) continue;
            places[count] = i, owners[count++] = j;
            if (i / CE_BLOCK >= blocks) blocks = i / CE_BLOCK + 1;
        }
        memset(image, 0, blocks * sizeof(ce_row));
        memset(factors, 0, table->sweeps * sizeof *factors);
        for (int own = first; own < count; own++) {
            const int i = places[own];
            for (int block = 0; block < blocks; block++)
                for (int k = 0; k < CE_BLOCK; k++) image[block * CE_BLOCK + k] += pull[i] * table->gram[block][i][k];
            if (i != band->places[j].at[degree + 1]) image[i] -= 2 * pull[i];
            for (int n = 0; n < table->sweeps; n++) factors[n] += pull[i] * table->rows[i / CE_BLOCK][n][i % CE_BLOCK];
        }
        for (int k = 0; k < count; k++) normal[j][owners[k]] += pull[places[k]] * image[places[k]];
        for (int n = 0; n < table->sweeps; n++)
            band->slopes[j / CE_BLOCK][n][j % CE_BLOCK] = factors[n], factors[n] *= -table->inverses[n];
        for (int k = 0; k <= j; k += CE_BLOCK)
            band->kernels.add_rows(normal[j] + k, band->slopes[k / CE_BLOCK], table->sweeps, factors, normal[j] + k);
    }
}

/* Fills in those equations. A term's derivative by its frequency is 2πi x times the term, and so is a sum of its own
 * atoms and of the next. New amplitudes can make up for its own atoms, so those count only through their ridge. */
static void linearise(ce_band *band, ce_normal normal) {
    double pull[CE_PLACES];
    int count = band->fit.count;
    EACH_TERM(band, j) make_atoms(band, j, band->fit.terms[j].degree + 1);
    tabulate_atoms(band);
    memset(normal, 0, (count + 1) * sizeof normal[0]);
    EACH_CHANNEL(channel) {
        EACH_TERM(band, j) {
            const ce_term *term = &band->fit.terms[j];
            EACH_ATOM(band, j, term->degree + 1, l, i) {
                double slope = l ? M_PI * (1 + (l == 1)) * term->values[l - 1][channel] : 0;
                if (l < term->degree) slope -= M_PI * term->values[l + 1][channel];
                pull[i] = l <= term->degree ? slope * band->ridge[i] : slope;
                normal[j][j] += (l <= term->degree ? 1 : -1) * slope * slope * band->ridge[i];
                normal[count][j] += pull[i] * band->best[channel][i];
            }
        }
        add_products(band, channel, pull, normal);
    }
    for (int j = 0; j <= count; j++)
        for (int k = 0; k < j; k++) normal[k][j] = normal[j][k];
}

static void sweep_frequency(ce_band *band, ce_normal normal, int j) {
    band->kernels.sweep_matrix(normal[0], band->fit.count + 1, CE_MOST_TERMS + 8, j);
}

/* Damps the equations, and solves them by sweeping every frequency in. */
static void solve_frequencies(ce_band *band, ce_normal normal, double damping) {
    EACH_TERM(band, j) {
        normal[j][j] = fabs(normal[j][j]) * (1 + damping) + 1;
        if (squared(band->fit.terms[j].values[0]) > TOO_LARGE_TO_MOVE * TOO_LARGE_TO_MOVE) normal[j][j] *= 1e30;
    }
    EACH_TERM(band, j) sweep_frequency(band, normal, j);
}

static inline double clamp(double value, double most) { return fmin(fmax(value, -most), most); }

/* One step in the frequencies, if it lowers the cost. Returns the cost; if that has not fallen from `before`, the table
 * is out of date. `spare` is as in `remake_atoms`. */
static double refine_frequencies(ce_band *band, double before, int spare) {
    ce_normal equations, normal __attribute__((aligned(64)));
    ce_fit saved;
    double cycles[CE_MOST_TERMS];
    linearise(band, equations);
    for (int again = 0; again < 2; again++) {
        memcpy(normal, equations, (band->fit.count + 1) * sizeof normal[0]);
        solve_frequencies(band, normal, again ? RETRY_DAMPING : FIRST_DAMPING);
        if (-normal[band->fit.count][band->fit.count] < LEAST_MOVE_GAIN * PRICE) return before;
        EACH_TERM(band, j) {
            double now = band->fit.terms[j].cycles;
            cycles[j] = to_digits(now + clamp(normal[j][band->fit.count], LONGEST_MOVE), CE_DIGITS);
            if (!(band->lowest <= cycles[j] && cycles[j] < band->highest)) cycles[j] = now;
        }
        if (again) remake_atoms(band, 0);
        else copy_fit(&saved, &band->fit);
        set_frequencies(band, cycles, spare);
        double after = cost(band);
        if (after < before) return after;
        copy_fit(&band->fit, &saved);
    }
    return before;
}

/* Rounds each frequency to the binary digits that are worth their price. The least certain goes first, and those
 * still free make up for its rounding. */
static void round_frequencies(ce_band *band) {
    ce_normal normal;
    double cycles[CE_MOST_TERMS];
    int count = band->fit.count, done[CE_MOST_TERMS] = {0};
    linearise(band, normal);
    EACH_TERM(band, j) normal[j][count] = normal[count][j] = 0;
    solve_frequencies(band, normal, ROUNDING_DAMPING);
    for (int left = count; left; left--) {
        int j = -1;
        EACH_TERM(band, k)
            if (!done[k] && (j < 0 || normal[k][k] < normal[j][j])) j = k;
        const ce_term *term = &band->fit.terms[j];
        double reach = LONGEST_MOVE / (1 + term->degree), least = INFINITY, stiffness = 1 / fabs(normal[j][j]);
        double aim = term->cycles + clamp(normal[j][count], reach / 2);
        cycles[j] = term->cycles;
        for (int digits = 0; digits <= CE_DIGITS && PRICE * DIGIT_BITS * digits < least; digits++) {
            double near = to_digits(aim, digits), total = stiffness * (near - aim) * (near - aim) + PRICE * DIGIT_BITS * digits;
            if (total < least && fabs(near - term->cycles) <= reach && band->lowest <= near && near < band->highest)
                least = total, cycles[j] = near;
        }
        normal[count][j] = normal[j][count] -= cycles[j] - term->cycles;
        sweep_frequency(band, normal, j);
        done[j] = 1;
    }
    set_frequencies(band, cycles, 0);
}

/* Rounds the least certain coefficient first, and lets those still free make up for it (Babai, 1986). */
static void round_amplitudes(ce_band *band) {
    const double *diagonal = band->table[0].diagonal;
    int free_atoms[CE_MOST_ATOMS], left = 0;
    double whole[2][CE_PLACES];
    EACH_TERM(band, j)
        EACH_ATOM(band, j, band->fit.terms[j].degree, l, i) free_atoms[left++] = i;
    while (left) {
        int n = 0;
        for (int k = 0; k < left; k++) n = diagonal[free_atoms[k]] < diagonal[free_atoms[n]] ? k : n;
        int chosen = free_atoms[n];
        free_atoms[n] = free_atoms[--left];
        EACH_CHANNEL(channel) band->best[channel][chosen] -= whole[channel][chosen] = rint(band->best[channel][chosen]);
        sweep(band, chosen);
    }
    EACH_TERM(band, j)
        EACH_ATOM(band, j, band->fit.terms[j].degree, l, i)
            EACH_CHANNEL(channel) band->best[channel][i] = whole[channel][i];
    apply_best(band, 0);
    EACH_TERM(band, j) {
        ce_term *term = &band->fit.terms[j];
        while (term->degree >= 0 && !squared(term->values[term->degree])) term->degree--;
    }
}

static int is_rounded(const ce_band *band) {
    EACH_TERM(band, j)
        for (int l = 0; l <= band->fit.terms[j].degree; l++)
            EACH_CHANNEL(channel)
                if (band->fit.terms[j].values[l][channel] != rint(band->fit.terms[j].values[l][channel])) return 0;
    return 1;
}

/* Adds candidates, chooses degrees and moves frequencies, until a pass gains little. `before` is the cost now. */
static void search(ce_band *band, int passes, double before) {
    for (int is_solved = 0; passes--;) {
        if (!is_solved) remake_atoms(band, 1), solve(band);
        add_candidates(band);
        choose_degrees(band);
        drop_empty(band);
        if (!band->fit.count) return;
        double now = cost(band);
        if (before - now < LEAST_PASS_GAIN * PRICE * band->fit.count) passes = 0;
        before = refine_frequencies(band, now, passes > 0);
        is_solved = before < now;
    }
}

/* Does the task, and undoes it if the cost rose by more than the task can account for. */
static void do_task(ce_band *band, int task, int passes) {
    ce_fit saved;
    double most = cost(band);
    copy_fit(&saved, &band->fit);
    if (task == CE_SEARCH) {
        search(band, passes, most);
        most += PRICE * TERM_BITS * band->fit.count; /* `cost` leaves the frequencies' digits out */
    } else if (band->fit.count) {
        if (task == CE_SNAP) most += PRICE * DIGIT_BITS * CE_DIGITS * band->fit.count;
        else if (!is_rounded(band)) most = INFINITY;
        remake_atoms(band, task == CE_SNAP), solve(band);
        if (task == CE_SNAP) round_frequencies(band);
        else round_amplitudes(band);
    }
    if (!(cost(band) <= most)) copy_fit(&band->fit, &saved);
    drop_empty(band);
}
