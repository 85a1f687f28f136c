/**
 * Reads and writes disks on another host, over SSH or HTTPS.
 *
 * @module @drover/transport
 */
export { connectHost, type Host, type HostOptions } from './connect-host.js';
export type { HostTransport } from './open-transport.js';
export type { TransportOptions } from './options.js';
export type { PrivateKey, SshLogin } from './ssh/ssh-login.js';
export {
  httpsPortOf,
  type TransferOptions,
  transferOptionsOf,
  transferShape,
  workerConnector,
} from './worker-connector.js';
