import { ExportProvider, Plugin } from '../core/index.js';
import { ApiSettings } from '../core/http.js';
import { ShutdownOptions } from '../core/toolkit.js';

/** How to log in to a vCenter or an ESXi host. The keys of a Forklift secret work too. */
interface VsphereConnection extends ApiSettings {
    /** Such as `https://vcenter.example.com/sdk`. This or `host` is required. */
    url?: string;
    host?: string;
    /** With `host`. Default 443. */
    port?: number;
    username: string;
    password: string;
    /** The SHA-1 or SHA-256 of the server's certificate, which is then accepted whoever signed it. */
    thumbprint?: string;
}

/** How machines are read. */
interface VsphereSourceOptions extends ShutdownOptions {
    /** Default `auto`: the first of `vddk`, `datastore` and `nfc` that suits the machine. */
    disk_transfer_method?: 'auto' | 'vddk' | 'datastore' | 'nfc';
    /** Whether VMware Tools freezes the guest for a snapshot. Default `auto`: where it can. */
    quiesce?: 'auto' | 'required' | 'never';
    /** Turns changed block tracking on where it is off, and leaves it on. Default `false`. */
    automatically_enable_cbt?: boolean;
    /** Whether a first sync on VMFS reads only what changed block tracking says is allocated. Default `true`. */
    skip_unallocated?: boolean;
    /** How many disks this provider reads at once from one ESXi host. Default 10. */
    max_transfers_per_host?: number;
    /** For each disk that is read from its datastore. Default 4. */
    connections_per_disk?: number;
    /** Your copy of VMware's `vmware-vix-disklib-distrib` folder. Without it, VDDK is not used. */
    vddk_libdir?: string;
    /** In the order to try them, such as `hotadd` and `nbdssl`. Default: VDDK's own. */
    vddk_transports?: string[];
    /** Default `none`. */
    vddk_compression?: 'none' | 'zlib' | 'fastlz' | 'skipz';
    /** The path of a VDDK configuration file. */
    vddk_config?: string;
    /** An `nbdkit` that has the vddk plugin. Default: the one on `PATH`. */
    nbdkit_path?: string;
}

/** The documents of {@link vsphereSource}. */
interface VsphereSourceConfig {
    connection: VsphereConnection;
    options?: VsphereSourceOptions;
}
/**
 * Reads the machines of a vCenter or an ESXi host. A machine's id is its instance UUID, and `getVm` also takes its
 * name, its moRef or its inventory path. Share one provider among replicas: it has one session, and limits the
 * transfers from each host.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function vsphereSource(config: VsphereSourceConfig): ExportProvider;

/**
 * VMware vCenter and ESXi as a source.
 *
 * @module @drover/vsphere
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { plugin, vsphereSource };
export type { VsphereConnection, VsphereSourceConfig, VsphereSourceOptions };
