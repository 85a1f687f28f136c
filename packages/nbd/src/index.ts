/**
 * A client and a server for the Network Block Device protocol.
 *
 * @module @drover/nbd
 */
export type { NbdAddress, NbdTls } from './client/address.js';
export { type NbdDisk, type NbdOptions, openNbd } from './client/open-nbd.js';
export { type NbdServer, serveNbd } from './server/serve-nbd.js';
export type { NbdExport, NbdServerOptions } from './server/server-options.js';
