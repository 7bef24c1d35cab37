/* A Modbus unit built on libmodbus, to check our client against code that we did not write.
 *
 *     server tcp PORT | server rtu PATH
 *
 * Holding registers 0 to 7 show up as input registers 0 to 7, and coils as discrete inputs.
 * Input registers 8 to 11 hold the float 12.56, high word first and then low word first.
 */
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    int tcp = strcmp(argv[1], "tcp") == 0;
    modbus_t *link = tcp ? modbus_new_tcp("127.0.0.1", atoi(argv[2])) : modbus_new_rtu(argv[2], 115200, 'N', 8, 1);
    modbus_mapping_t *map = modbus_mapping_new(8, 8, 8, 12);
    const uint16_t floats[] = {0x4148, 0xF5C3, 0xF5C3, 0x4148};
    memcpy(map->tab_input_registers + 8, floats, sizeof floats);
    modbus_set_slave(link, 7);

    int listener = tcp ? modbus_tcp_listen(link, 1) : modbus_connect(link);
    if (listener < 0) return 1;
    puts("ready");
    fflush(stdout);
    if (tcp && modbus_tcp_accept(link, &listener) < 0) return 1;

    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    for (int length; (length = modbus_receive(link, request)) >= 0;) {
        if (length > 0) modbus_reply(link, request, length, map);
        memcpy(map->tab_input_registers, map->tab_registers, 8 * sizeof(uint16_t));
        memcpy(map->tab_input_bits, map->tab_bits, 8);
    }
    return 0;
}
