//! Makes a dump of what other tools wrote: a vendor binary, a radv_dumps folder or a kernel log.
