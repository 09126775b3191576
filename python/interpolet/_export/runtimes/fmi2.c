/* The functions of FMI 2.0, for model exchange and co-simulation, around a model that has no state.
 * Value references count the inputs, and then the outputs. */

/* A shared library has the plain names. Units that are linked into one program need the prefix. */
#if defined(FMI2_FUNCTION_PREFIX) && !defined(DISABLE_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)
#define PREFIXED(name) WITH_IDENTIFIER(name)
#else
#define PREFIXED(name) name
#endif
#if defined(_WIN32)
#define FMI(name) __declspec(dllexport) PREFIXED(name)
#else
#define FMI(name) PREFIXED(name)
#endif

enum { OK = 0, DISCARD = 2, FAILED = 3 };

typedef struct {
    void (*log)(void *, const char *, int, const char *, const char *, ...);
    void *(*allocate)(size_t, size_t);
    void (*release)(void *);
    void (*step_finished)(void *, int);
    void *environment;
} Callbacks;

typedef struct {
    int needs_new_states, terminates, nominals_changed, values_changed, has_next_time;
    double next_time;
} EventInfo;

typedef struct {
    Callbacks callbacks;
    char *name;
    double values[INPUTS + OUTPUTS];
    int is_current;
} Instance;

static int fail(Instance *self, const char *message, unsigned number)
{
    if (self->callbacks.log)
        self->callbacks.log(self->callbacks.environment, self->name, FAILED, "logStatusError", message, number);
    return FAILED;
}

/* The importer puts the variable's name in the place of its reference. */
static int check_limits(Instance *self, int outside)
{
    if (!outside) return OK;
    const int is_integer = IS_INTEGER[outside - 1];
    return fail(self, is_integer ? "#i%u# is outside its range" : "#r%u# is outside its range", (unsigned)outside - 1);
}

static int check_references(Instance *self, const unsigned *references, size_t count, unsigned first, unsigned end,
                            int are_integers)
{
    for (size_t i = 0; i < count; i++) {
        const unsigned at = references[i];
        if (at < first || at >= end || (at < INPUTS && IS_INTEGER[at]) != are_integers)
            return fail(self, "the value reference %u cannot be used here", at);
    }
    return OK;
}

static int update(Instance *self)
{
    if (self->is_current) return OK;
    const int status = check_limits(self, MODEL(self->values, self->values + INPUTS));
    self->is_current = status == OK;
    return status;
}

static int refuse(Instance *self, size_t count)
{
    return count ? fail(self, "the model has no such variable or function", 0) : OK;
}

const char *FMI(fmi2GetTypesPlatform)(void) { return "default"; }
const char *FMI(fmi2GetVersion)(void) { return "2.0"; }

int FMI(fmi2Reset)(Instance *self)
{
    memcpy(self->values, START, sizeof START);
    self->is_current = 0;
    return OK;
}

void FMI(fmi2FreeInstance)(Instance *self)
{
    if (self) self->callbacks.release(self);
}

Instance *FMI(fmi2Instantiate)(const char *name, int type, const char *guid, const char *resources,
                               const Callbacks *callbacks, int visible, int logs)
{
    (void)type, (void)resources, (void)visible, (void)logs;
    if (!name || !guid || strcmp(guid, GUID) || !callbacks || !callbacks->allocate || !callbacks->release) return NULL;
    Instance *self = callbacks->allocate(1, sizeof *self + strlen(name) + 1);
    if (!self) return NULL;
    self->callbacks = *callbacks;
    self->name = strcpy((char *)(self + 1), name);
    PREFIXED(fmi2Reset)(self);
    return self;
}

int FMI(fmi2GetReal)(Instance *self, const unsigned *references, size_t count, double *values)
{
    if (check_references(self, references, count, 0, INPUTS + OUTPUTS, 0)) return FAILED;
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= INPUTS && update(self)) return FAILED;
        values[i] = self->values[references[i]];
    }
    return OK;
}

int FMI(fmi2SetReal)(Instance *self, const unsigned *references, size_t count, const double *values)
{
    if (check_references(self, references, count, 0, INPUTS, 0)) return FAILED;
    for (size_t i = 0; i < count; i++) self->values[references[i]] = values[i];
    self->is_current = 0;
    return OK;
}

int FMI(fmi2GetInteger)(Instance *self, const unsigned *references, size_t count, int *values)
{
    if (check_references(self, references, count, 0, INPUTS, 1)) return FAILED;
    for (size_t i = 0; i < count; i++) values[i] = (int)self->values[references[i]];
    return OK;
}

int FMI(fmi2SetInteger)(Instance *self, const unsigned *references, size_t count, const int *values)
{
    if (check_references(self, references, count, 0, INPUTS, 1)) return FAILED;
    for (size_t i = 0; i < count; i++) self->values[references[i]] = values[i];
    self->is_current = 0;
    return OK;
}

int FMI(fmi2GetDirectionalDerivative)(Instance *self, const unsigned *outputs, size_t output_count,
                                      const unsigned *inputs, size_t input_count, const double *direction,
                                      double *derivatives)
{
    double gradient[OUTPUTS * INPUTS];
    if (check_references(self, outputs, output_count, INPUTS, INPUTS + OUTPUTS, 0)
        || check_references(self, inputs, input_count, 0, INPUTS, 0)
        || check_limits(self, MODEL_GRADIENT(self->values, gradient)))
        return FAILED;
    for (size_t k = 0; k < output_count; k++) {
        derivatives[k] = 0.0;
        for (size_t i = 0; i < input_count; i++)
            derivatives[k] += gradient[(outputs[k] - INPUTS) * INPUTS + inputs[i]] * direction[i];
    }
    return OK;
}

int FMI(fmi2NewDiscreteStates)(Instance *self, EventInfo *info)
{
    (void)self;
    memset(info, 0, sizeof *info);
    return OK;
}

int FMI(fmi2CompletedIntegratorStep)(Instance *self, int is_final, int *enters_event, int *terminates)
{
    (void)self, (void)is_final;
    *enters_event = *terminates = 0;
    return OK;
}

/* Time and modes mean nothing to the model. */
int FMI(fmi2SetDebugLogging)(Instance *self, int on, size_t count, const char *const *categories)
{ (void)self, (void)on, (void)count, (void)categories; return OK; }
int FMI(fmi2SetupExperiment)(Instance *self, int has_tolerance, double tolerance, double start, int has_stop, double stop)
{ (void)self, (void)has_tolerance, (void)tolerance, (void)start, (void)has_stop, (void)stop; return OK; }
int FMI(fmi2DoStep)(Instance *self, double time, double step, int is_final)
{ (void)self, (void)time, (void)step, (void)is_final; return OK; }
int FMI(fmi2SetTime)(Instance *self, double time) { (void)self, (void)time; return OK; }
#define IDLE(name) int FMI(name)(Instance *self) { (void)self; return OK; }
IDLE(fmi2EnterInitializationMode)
IDLE(fmi2ExitInitializationMode)
IDLE(fmi2EnterEventMode)
IDLE(fmi2EnterContinuousTimeMode)
IDLE(fmi2Terminate)

/* It has no states, events, booleans or strings. */
#define NO_NUMBERS(name) \
    int FMI(name)(Instance *self, const double *values, size_t count) { (void)values; return refuse(self, count); }
NO_NUMBERS(fmi2SetContinuousStates)
NO_NUMBERS(fmi2GetContinuousStates)
NO_NUMBERS(fmi2GetNominalsOfContinuousStates)
NO_NUMBERS(fmi2GetDerivatives)
NO_NUMBERS(fmi2GetEventIndicators)
#define NO_VARIABLES(name) \
    int FMI(name)(Instance *self, const unsigned *references, size_t count, const void *values) \
    { (void)references, (void)values; return refuse(self, count); }
NO_VARIABLES(fmi2GetBoolean)
NO_VARIABLES(fmi2SetBoolean)
NO_VARIABLES(fmi2GetString)
NO_VARIABLES(fmi2SetString)
#define NO_STATUS(name) \
    int FMI(name)(Instance *self, int kind, void *value) { (void)self, (void)kind, (void)value; return DISCARD; }
NO_STATUS(fmi2GetStatus)
NO_STATUS(fmi2GetRealStatus)
NO_STATUS(fmi2GetIntegerStatus)
NO_STATUS(fmi2GetBooleanStatus)
NO_STATUS(fmi2GetStringStatus)

/* The description does not offer these. */
int FMI(fmi2CancelStep)(Instance *self) { return refuse(self, 1); }
int FMI(fmi2GetFMUstate)(Instance *self, void **state) { (void)state; return refuse(self, 1); }
int FMI(fmi2SetFMUstate)(Instance *self, void *state) { (void)state; return refuse(self, 1); }
int FMI(fmi2FreeFMUstate)(Instance *self, void **state) { (void)state; return refuse(self, 1); }
int FMI(fmi2SerializedFMUstateSize)(Instance *self, void *state, size_t *size)
{ (void)state, (void)size; return refuse(self, 1); }
int FMI(fmi2SerializeFMUstate)(Instance *self, void *state, char *bytes, size_t size)
{ (void)state, (void)bytes, (void)size; return refuse(self, 1); }
int FMI(fmi2DeSerializeFMUstate)(Instance *self, const char *bytes, size_t size, void **state)
{ (void)bytes, (void)size, (void)state; return refuse(self, 1); }
int FMI(fmi2SetRealInputDerivatives)(Instance *self, const unsigned *references, size_t count, const int *orders,
                                     const double *values)
{ (void)references, (void)orders, (void)values; return refuse(self, count); }
int FMI(fmi2GetRealOutputDerivatives)(Instance *self, const unsigned *references, size_t count, const int *orders,
                                      double *values)
{ (void)references, (void)orders, (void)values; return refuse(self, count); }
