import { ExportProvider, Maps, ImportProvider, Plugin } from '../core/index.js';
import { ApiSettings } from '../core/http.js';
import { ShutdownOptions, TemplateLoginOptions } from '../core/toolkit.js';
import { ByFamily } from '../core/options.js';
import { WindowsOptions } from '../morph-windows/index.js';
import { TransferOptions } from '../transport/index.js';

/** How to log in to an engine. The keys of a Forklift secret work too. */
interface OvirtConnection extends ApiSettings {
    /** Such as `https://engine.example.com/ovirt-engine/api`. The path may be left out. */
    url: string;
    /** With its profile, such as `admin@internal` or `admin@ovirt@internalsso`. Default profile: `internal`. */
    username: string;
    password: string;
    /** How disk data travels. Default `auto`: to and from the host, or through the engine if that cannot be reached. */
    imageio_route?: 'auto' | 'host' | 'proxy';
}

/** How machines are read. */
interface OvirtSourceOptions extends ShutdownOptions {
    /** What fixes a point in time. Default `auto`: a backup, and a snapshot where that cannot be had. */
    replica_export_mechanism?: 'auto' | 'backup' | 'snapshot';
    /** Whether a machine without a CPU model of its own keeps its cluster's. Default `false`: the target chooses. */
    preserve_cluster_cpu_model?: boolean;
}

/** The documents of {@link ovirtSource}. */
interface OvirtSourceConfig {
    connection: OvirtConnection;
    options?: OvirtSourceOptions;
}
/**
 * Reads the machines of an oVirt, RHV or OLVM engine.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function ovirtSource(config: OvirtSourceConfig): ExportProvider;

/**
 * How machines are made. Whatever names a thing also takes its id. In `network_map` a destination is a network,
 * `NETWORK/PROFILE` or the id of a vNIC profile, and in `storage_mappings` a storage domain. Where a template has no user and
 * password here, cloud-init makes a worker's account.
 */
interface OvirtTargetOptions extends Maps, TemplateLoginOptions, TransferOptions, WindowsOptions {
    /** Default: the only one, or the one named `Default`. */
    cluster?: string;
    /** For disks that no mapping covers. Default: the only data domain of the cluster's data center. */
    storage_domain?: string;
    /** Has no effect: the API cannot add a machine to a pool. */
    vm_pool?: string;
    /** Such as `rhel_9x64`. Default: what fits the guest. */
    os_release?: string;
    /** Default `server`. */
    optimized_for?: 'server' | 'desktop' | 'high_performance';
    /** Default `false`. */
    delete_protected?: boolean;
    /** The target then starts no machine. Default `false`. */
    leave_migrated_vms_off?: boolean;
    /** A template without disks, for new machines and for those that hold snapshots. Default: `Blank`. */
    migr_blank_template?: string;
    /** Where workers run. Default: `cluster`. */
    migr_minion_cluster?: string;
    /** Workers get a whole copy of their template there. Default: a thin one, beside the template. */
    migr_minion_storage_domain?: string;
    /** The workers' templates, which need a guest agent. With `windows`, Windows guests are adapted on Windows. */
    migr_template_map?: ByFamily;
    /** What writes the disks. Default `imageio`. Managed block storage needs a `worker`. */
    disk_transfer_method?: 'imageio' | 'worker';
    /** What keeps a restore point: a cheap `snapshot`, the default with imageio, or a whole `clone`. */
    restore_point_type?: 'snapshot' | 'clone';
    /** `scsi` is VirtIO-SCSI. Default `scsi`. */
    disk_bus?: 'scsi' | 'virtio' | 'sata';
    /** Default `true`. */
    preserve_mac_addresses?: boolean;
    /** Whether morphing sets every NIC to DHCP. Default `false`. */
    set_dhcp?: boolean;
    /** A network for one more NIC on each worker, which is then reached there. Default: the template's NICs. */
    migr_network?: string;
}

/** The documents of {@link ovirtTarget}. */
interface OvirtTargetConfig {
    connection: OvirtConnection;
    options?: OvirtTargetOptions;
}
/**
 * Writes machines to an oVirt, RHV or OLVM engine. A deployed machine's `details` hold the ids of its `disks`.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function ovirtTarget(config: OvirtTargetConfig): ImportProvider;

/**
 * oVirt, Red Hat Virtualization and Oracle Linux Virtualization Manager, as a source and as a target.
 *
 * @module @drover/ovirt
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { ovirtSource, ovirtTarget, plugin };
export type { OvirtConnection, OvirtSourceConfig, OvirtSourceOptions, OvirtTargetConfig, OvirtTargetOptions };
