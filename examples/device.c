/* A device on libmosquitto. It wakes only for its own commands, has no clock, and reports volts.
 *
 *     cc -o device device.c -lmosquitto
 *     ./device 127.0.0.1 1883 shed
 *     freshgate gateway --sensor shed --battery 4 --commands json --battery-scale volts:3.0:4.2
 *
 * Replace the three functions under "hardware" with your board's.
 */
#define _POSIX_C_SOURCE 200809L
#include <mosquitto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Hardware: here, a capacitor that a small panel charges. */
#define EMPTY_VOLTS 3.0
#define FULL_VOLTS 4.2
#define UPDATE_VOLTS 0.3
#define VOLTS_A_SECOND 0.024

static double volts = FULL_VOLTS;

static double read_volts(void) {
    static double before;
    struct timespec uptime;
    clock_gettime(CLOCK_MONOTONIC, &uptime);
    double now = uptime.tv_sec + uptime.tv_nsec / 1e9;
    volts += (now - before) * VOLTS_A_SECOND;
    before = now;
    return volts = volts > FULL_VOLTS ? FULL_VOLTS : volts;
}

static void spend_energy(void) { volts -= UPDATE_VOLTS; }

static double read_temperature(void) { return 18 + rand() % 40 / 10.0; }

/* The protocol. */
static char command_topic[128], update_topic[128], status_topic[128];

static void on_connect(struct mosquitto *client, void *unused, int refused) {
    (void)unused;
    if (refused) {
        fprintf(stderr, "%s\n", mosquitto_connack_string(refused));
        exit(1);
    }
    mosquitto_subscribe(client, NULL, command_topic, 0);
    mosquitto_publish(client, NULL, status_topic, 6, "online", 0, true);
}

/* A command is {"v":1,"run":"…","slot":17}. */
static void on_command(struct mosquitto *client, void *unused, const struct mosquitto_message *message) {
    static char last_run[33];
    static long long last_slot;
    char text[256], run[33], update[256];
    long long slot;
    (void)unused;

    if (message->retain || message->payloadlen == 0 || message->payloadlen >= (int)sizeof text) return;
    memcpy(text, message->payload, message->payloadlen);
    text[message->payloadlen] = '\0';
    const char *run_key = strstr(text, "\"run\""), *slot_key = strstr(text, "\"slot\"");
    if (!run_key || sscanf(run_key, "\"run\" : \"%32[0-9A-Za-z_-]", run) != 1) return;
    if (!slot_key || sscanf(slot_key, "\"slot\" : %18lld", &slot) != 1) return;
    if (strcmp(run, last_run) == 0 && slot <= last_slot) return; /* a repeat must not cost a second unit */
    strcpy(last_run, run);
    last_slot = slot;

    double before_spending = read_volts();
    if (before_spending < EMPTY_VOLTS + UPDATE_VOLTS - 1e-6) return; /* silence is the answer */
    int length = snprintf(update, sizeof update, "{\"v\":1,\"run\":\"%s\",\"slot\":%lld,\"value\":%.1f,\"battery\":%.2f}",
                          run, slot, read_temperature(), before_spending);
    mosquitto_publish(client, NULL, update_topic, length, update, 0, false);
    spend_energy();
}

int main(int argc, char **argv) {
    if (argc != 4 || strlen(argv[3]) > 64) {
        fprintf(stderr, "usage: %s HOST PORT ID\n", argv[0]);
        return 2;
    }
    snprintf(command_topic, sizeof command_topic, "freshgate/sensor/%s/command", argv[3]);
    snprintf(update_topic, sizeof update_topic, "freshgate/sensor/%s/update", argv[3]);
    snprintf(status_topic, sizeof status_topic, "freshgate/sensor/%s/status", argv[3]);

    mosquitto_lib_init();
    struct mosquitto *client = mosquitto_new(NULL, true, NULL);
    mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1);
    mosquitto_will_set(client, status_topic, 7, "offline", 0, true);
    mosquitto_connect_callback_set(client, on_connect);
    mosquitto_message_callback_set(client, on_command);
    int error = mosquitto_connect(client, argv[1], atoi(argv[2]), 60);
    if (!error) error = mosquitto_loop_forever(client, -1, 1); /* reconnects by itself */
    fprintf(stderr, "%s\n", mosquitto_strerror(error));
    return 1;
}
