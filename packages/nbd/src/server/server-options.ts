import type { CallOptions, DiskReader, DiskWriter, EventListener } from '@drover/core';

/** A disk to serve. The server never closes it. */
export interface NbdExport {
  reader: DiskReader;
  /** Makes it writable. The reader must see its writes at once, as with two handles on a raw file. */
  writer?: DiskWriter;
  /** Dirty bitmaps to offer, by name: each is what the reader's `changesSince` gives for that token. */
  dirtyBitmaps?: Readonly<Record<string, string>>;
}

/** Options of {@link serveNbd}. */
export interface NbdServerOptions extends CallOptions {
  /** By name. The empty name is the one that clients get by default. */
  exports: Readonly<Record<string, NbdExport>>;
  /** Default: `127.0.0.1`, on any free port. */
  listen?: { host?: string; port?: number } | { socketPath: string };
  /**
   * Requires TLS. With `ca`, clients also need a certificate from that authority; without it, whoever reaches the
   * socket has the disks. All are in PEM.
   */
  tls?: { cert: string | Buffer; key: string | Buffer; ca?: string | Buffer };
  /** Gets a warning for each disk error that a client was told of. */
  onEvent?: EventListener;
}
