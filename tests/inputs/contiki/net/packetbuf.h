/* Stands in for Contiki-NG's header of this name. */
enum { PACKETBUF_ADDR_RECEIVER };

void packetbuf_clear(void);
int packetbuf_copyfrom(const void *from, uint16_t length);
int packetbuf_set_addr(uint8_t type, const linkaddr_t *address);
