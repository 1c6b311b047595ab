/* The multidrop driver ABI. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Generated from src/abi.rs; to rewrite it, run `UPDATE=1 cargo test -p multidrop-plugin-api`. */

#ifndef MULTIDROP_H
#define MULTIDROP_H

#include <stddef.h>
#include <stdint.h>

// The ABI's major version. A host refuses a table of a major that it does not know.
#define MD_ABI_MAJOR 1

// The ABI's minor version, which rises when something is added. Any minor loads in any host.
#define MD_ABI_MINOR 0

// The most bytes in a request, a reply, a text value or a message. `received` may hold more.
#define MD_MAX_BYTES 4096

// The most points of one device.
#define MD_MAX_POINTS 10000

// The most bytes in a manifest or a description.
#define MD_MAX_JSON 16777216

// Success.
#define MD_OK 0

// The device did not answer.
#define MD_NO_REPLY 1

// What came back was damaged, or made no sense.
#define MD_GARBLED 2

// The link, or whatever a linkless driver reads from, is not there.
#define MD_LINK_DOWN 3

// The device answered, and refused.
#define MD_REFUSED 4

// The driver cannot carry out the job as it was put.
#define MD_BAD_REQUEST 5

// A value does not fit the device, and was not sent.
#define MD_OUT_OF_RANGE 6

// The driver's state is no longer sound. The host closes the device and opens it again.
#define MD_CRASHED 7

// No value; `integer` is an `MD_FAULT_*`.
#define MD_VALUE_FAULT 0

// `integer` is 0 or 1.
#define MD_VALUE_BOOL 1

// `integer` over ten to the power of `places`: 234 with one place is 23.4.
#define MD_VALUE_DECIMAL 2

// As `MD_VALUE_DECIMAL`, with the bits of `integer` read as a `uint64_t`.
#define MD_VALUE_UNSIGNED 3

// `real`, published with the digits of a 32-bit float.
#define MD_VALUE_F32 4

// `real`.
#define MD_VALUE_F64 5

// `integer` is an index into the point's `choices`.
#define MD_VALUE_CHOICE 6

// `text`, in UTF-8.
#define MD_VALUE_TEXT 7

// The most decimal places of a value.
#define MD_MAX_PLACES 18

// The device gave something that is no reading. Hosts read unknown faults as this one.
#define MD_FAULT_INVALID 0

// The sensor is missing, or its wire is broken.
#define MD_FAULT_OPEN_CIRCUIT 1

// The sensor is shorted.
#define MD_FAULT_SHORT_CIRCUIT 2

// The signal is below what can be measured.
#define MD_FAULT_UNDER_RANGE 3

// The signal is above what can be measured.
#define MD_FAULT_OVER_RANGE 4

// The channel is switched off.
#define MD_FAULT_DISABLED 5

// The device would not give this point.
#define MD_FAULT_UNREADABLE 6

// Job: read the points that are not settings. Those with an `interval_ms` of their own may be
// left out until they are due, unless `flags` has `MD_POLL_ALL`.
#define MD_EVENT_POLL 1

// Job: read the points in `values`, of which only `point` is set. Reporting more does no harm.
#define MD_EVENT_READ 2

// Job: write the first of `values`, and any right behind it that fit the same exchange. The
// host has checked them against the description, and reads them back afterwards.
#define MD_EVENT_WRITE 3

// Job: run action number `index`. `values` holds its arguments, in their described order.
#define MD_EVENT_CALL 4

// Job: ask the device what it is. The answer is the last step's `bytes`: a JSON object with
// optional `model` and `firmware`, or nothing.
#define MD_EVENT_INSPECT 5

// Job: put back any password or lock that was left open. It comes at each first contact, and
// after a failed action or write of a setting until it succeeds. A read-only device gets none.
#define MD_EVENT_SECURE 6

// The exchange that the driver asked for is over, and `bytes` is its reply.
#define MD_EVENT_REPLY 100

// The exchange that the driver asked for failed with `status`; `bytes` says why.
#define MD_EVENT_FAILED 101

// Flag of `MD_EVENT_POLL`: the host holds no older values, so read every point.
#define MD_POLL_ALL 1

// The job is over, with `status`.
#define MD_STEP_DONE 1

// Send `bytes`, and call again with the reply.
#define MD_STEP_EXCHANGE 2

// Sending the request twice does no harm, so the host may retry it. Set it on reads only.
#define MD_EXCHANGE_REPEATABLE 1

// Keep the line for this job's next exchange, for two seconds in all, delays included. Others
// may get a turn in between if this exchange fails.
#define MD_EXCHANGE_HOLD 2

// No reply is expected.
#define MD_EXCHANGE_ONE_WAY 4

// `frame` tells this device's replies from those of other devices.
#define MD_EXCHANGE_ADDRESSED 8

// `frame` tells this request's reply from those to any other request.
#define MD_EXCHANGE_NUMBERED 16

// The bytes could be the start of the reply.
#define MD_FRAME_INCOMPLETE 0

// The first `len` bytes are the reply, and it is sound.
#define MD_FRAME_COMPLETE 1

// The first `len` bytes are noise, or a frame that is not the reply. When in doubt, skip one.
#define MD_FRAME_SKIP 2

// The first `len` bytes are the reply, but it is damaged.
#define MD_FRAME_CORRUPT 3

// The driver crashed. The host follows with `MD_EVENT_FAILED`, to learn why.
#define MD_FRAME_CRASHED 4

// Borrowed bytes, with no terminator. `ptr` may be null if `len` is 0.
typedef struct MdBytes {
  // The first byte.
  const uint8_t *ptr;
  // How many there are.
  size_t len;
} MdBytes;

// Takes a document from the driver, in as many pieces as it likes. Lent for one call.
typedef struct MdSink {
  // The first argument of `write`.
  void *context;
  // Appends a copy of `bytes`.
  void (*write)(void *context, struct MdBytes bytes);
} MdSink;

// One point's value. Fields that its `kind` does not use are ignored.
typedef struct MdValue {
  // Index into the description's `points`, or into an action's `arguments`.
  uint32_t point;
  // An `MD_VALUE_*`.
  uint16_t kind;
  // Decimal places of `integer`.
  uint16_t places;
  // A whole number, whose meaning depends on `kind`.
  int64_t integer;
  // A float.
  double real;
  // UTF-8 text.
  struct MdBytes text;
} MdValue;

// What happened. The host lends it, and all that it points to, for one call.
//
// A job may arrive while a poll waits for an exchange: that poll is abandoned. Other jobs
// always run to their end. Answer a job that you do not know with `MD_BAD_REQUEST`.
typedef struct MdEvent {
  // This struct's size in the host. Read no field beyond it.
  uint32_t size;
  // An `MD_EVENT_*`.
  uint32_t kind;
  // A monotonic clock, in microseconds.
  uint64_t now_us;
  // `MD_POLL_*` flags. Ignore those that you do not know.
  uint32_t flags;
  // For `MD_EVENT_FAILED`, the cause.
  uint32_t status;
  // For `MD_EVENT_CALL`, an index into the description's `actions`.
  uint32_t index;
  // How many `values` there are.
  uint32_t value_count;
  // Points to read, values to write, or arguments.
  const struct MdValue *values;
  // A reply, or the words for a failure.
  struct MdBytes bytes;
  // Zero. It stands where 32-bit targets would pad.
  size_t reserved;
} MdEvent;

// What the driver wants next. The host allocates and zeroes it, and zero is each field's
// default. What it points to stays the driver's, and valid until the next call on that device.
typedef struct MdStep {
  // This struct's size in the host. Write no field beyond it.
  uint32_t size;
  // An `MD_STEP_*`.
  uint32_t kind;
  // Exchange: the request. Done: why the job failed, or a note for the user, in UTF-8.
  struct MdBytes bytes;
  // Exchange: `MD_EXCHANGE_*` flags. A host ignores those that it does not know.
  uint32_t flags;
  // Exchange: how long to wait before sending. More than ten seconds counts as ten.
  uint32_t delay_us;
  // Exchange: the least time to allow for the reply to start. The same limit holds.
  uint32_t timeout_us;
  // Exchange: a baud rate in place of the configured one: at least 50, and at least `bytes.len`.
  uint32_t baud;
  // Exchange: a character format, such as `8E1` and a zero, in place of the configured one.
  uint8_t format[4];
  // Done: `MD_OK`, or why the job failed.
  uint32_t status;
  // Done: the time from this poll to the next, in place of the configured interval.
  uint64_t next_poll_us;
  // Done, after a write: how many of its values were written or, on failure, tried. 0 means 1.
  uint32_t taken;
  // Done: how many `values` there are.
  uint32_t value_count;
  // Done: what was read. Ignored if the job failed.
  const struct MdValue *values;
  // Leave it zero. It stands where 32-bit targets would pad.
  size_t reserved;
} MdStep;

// What a run of received bytes starts with.
typedef struct MdFrame {
  // An `MD_FRAME_*`.
  uint32_t kind;
  // How many bytes that covers; at least one, unless the frame is incomplete.
  uint32_t len;
} MdFrame;

// A driver. The table lives as long as its library, which is never unloaded.
//
// No function may unwind, and none may block unless the manifest says `linkless`. All calls on
// one device come from the thread that opened it. Other devices may be in use on other threads.
typedef struct MdDriver {
  // The `MD_ABI_MAJOR` that the driver was built with.
  uint16_t abi_major;
  // The `MD_ABI_MINOR` that the driver was built with.
  uint16_t abi_minor;
  // `sizeof(MdDriver)` in the driver. The host reads no field beyond it.
  uint32_t size;
  // Writes the driver's manifest, as JSON.
  void (*manifest)(const struct MdSink *out);
  // Makes a device from `setup`, which is JSON and lent for this call, and writes its
  // description to `out`. Or returns null, and writes a setup error. Must not touch the device.
  void *(*open)(struct MdBytes setup, const struct MdSink *out);
  // Frees what `open` returned. It may come at any point of a job.
  void (*close)(void *device);
  // Takes one event, and fills in `step`.
  void (*step)(void *device, const struct MdEvent *event, struct MdStep *step);
  // During an exchange, says whether `received`, which is lent and never empty, starts with the
  // reply. The same bytes may be offered again. May be null in a linkless driver.
  struct MdFrame (*frame)(void *device, struct MdBytes received);
  // Returns the table of an optional ability, which lives as long as the library, or null.
  // `name` ends with a zero and is lent. This field may be null.
  const void *(*extension)(const char *name);
} MdDriver;

// The one symbol of `libmultidrop_<name>.so`: `multidrop_<name>_entry`, with `-` written as `_`.
//
// The host passes the major version that it wants. A driver that has several tables returns
// that one; any other returns the one that it has, so that the host can name both versions.
typedef const struct MdDriver *(*MdEntry)(uint16_t abi_major);

// Extension `explain.1`, for traces.
typedef struct MdExplain {
  // `sizeof(MdExplain)` in the driver.
  uint32_t size;
  // Writes a few words on what `reply` means or, if that is empty, on what `request` does. All
  // three are lent, and may hold anything. It needs no device, and any thread may call it.
  void (*explain)(struct MdBytes protocol,
                  struct MdBytes request,
                  struct MdBytes reply,
                  const struct MdSink *out);
} MdExplain;

// Extension `identify.1`, for `multidrop scan`. The device is opened with the options of one of
// the manifest's examples, at an address where anything may be.
typedef struct MdIdentify {
  // `sizeof(MdIdentify)` in the driver.
  uint32_t size;
  // Starts a job that only reads, and fills in its first `step`; the table's `step` carries it
  // on. Its last step's `bytes` are a recognition in JSON, or nothing if the device is another's.
  // Each of its exchanges must be `MD_EXCHANGE_REPEATABLE`.
  void (*identify)(void *device, uint64_t now_us, struct MdStep *step);
} MdIdentify;

// What a listening driver made of some bytes. Allocation and ownership are as for `MdStep`.
typedef struct MdHeard {
  // This struct's size in the host. Write no field beyond it.
  uint32_t size;
  // `MD_OK`, or `MD_CRASHED` with the reason in `reply`.
  uint32_t status;
  // How many bytes were a frame or noise. 0 waits for more.
  uint32_t consumed;
  // How many `values` there are.
  uint32_t value_count;
  // A whole reading, if the frame held one.
  const struct MdValue *values;
  // What to answer, if anything.
  struct MdBytes reply;
} MdHeard;

// Extension `listen.1`, for a device whose description says `listens`: it is its line's master,
// and is never polled.
typedef struct MdListen {
  // `sizeof(MdListen)` in the driver.
  uint32_t size;
  // Looks at the start of `received`, which is lent and never empty, and fills in `heard`.
  void (*hear)(void *device, struct MdBytes received, struct MdHeard *heard);
} MdListen;

// Extension `simulate.1`: the device's end of the wire. Threads are as for `MdDriver`.
typedef struct MdSimulate {
  // `sizeof(MdSimulate)` in the driver.
  uint32_t size;
  // Makes a simulator from a device's `setup`. Or returns null, and writes a setup error.
  void *(*open)(struct MdBytes setup, const struct MdSink *out);
  // Frees what `open` returned.
  void (*close)(void *simulator);
  // Writes the reply to `out` if `request`, which is lent, is one whole request for this device.
  // `port` is 0, or 1 and up for the setup's `spare_ports`.
  void (*respond)(void *simulator,
                  uint32_t port,
                  uint64_t now_us,
                  struct MdBytes request,
                  const struct MdSink *out);
  // Called about ten times a second for a device that `listens`, to write what it sends unasked.
  // May be null.
  void (*push)(void *simulator, uint32_t port, uint64_t now_us, const struct MdSink *out);
} MdSimulate;

#endif  /* MULTIDROP_H */
