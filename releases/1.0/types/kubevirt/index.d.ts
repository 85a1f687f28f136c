import { ExportProvider, Maps, ImportProvider, Plugin } from '../core/index.js';
import { ApiSettings } from '../core/http.js';
import { ByFamily } from '../core/options.js';
import { WindowsOptions } from '../morph-windows/index.js';
import { TransferOptions } from '../transport/index.js';

/** How to reach a cluster. With no key at all, it is found as `kubectl` finds it. The keys of a Forklift secret work too. */
interface KubevirtConnection extends ApiSettings {
    /** A path, or the content. Default: `KUBECONFIG`, else `~/.kube/config`, else the pod's own account. */
    kubeconfig?: string;
    /** Default: the kubeconfig's current one. */
    context?: string;
    /** Uses the service account of the pod that this runs in. */
    in_cluster?: boolean;
    /** The API server, in place of a kubeconfig. */
    url?: string;
    /** A bearer token. It replaces the user of a kubeconfig. */
    token?: string;
}

/** Limits for one live migration. Any that is set makes a migration policy for its length. */
interface KubevirtLiveLimits {
    /** In bytes per second, such as `64Mi`. */
    bandwidth_per_migration?: string;
    /** In seconds, for each GiB of memory and of copied disks. */
    completion_timeout_per_gib?: number;
    /** Finishes a migration that does not converge, at the risk of losing the guest to a network fault. */
    allow_post_copy?: boolean;
    /** Slows a guest that writes its memory too fast. */
    allow_auto_converge?: boolean;
}
/** How machines are read. */
interface KubevirtSourceOptions {
    /** Default: the context's, or `default`. */
    namespace?: string;
    /** What fixes a point in time of a running machine. Default `auto`: a backup where blocks are tracked. */
    replica_export_mechanism?: 'auto' | 'backup' | 'snapshot';
    /** Which links of an export are used. Default `auto`: the internal ones in a pod, or where there are no others. */
    export_route?: 'auto' | 'external' | 'internal';
    /** For the volume that keeps what a guest overwrites during a backup. Default: the cluster's. */
    backup_storage_class?: string;
    /** The size of that volume, as a share of the disks. Default 25. */
    backup_scratch_percent?: number;
    /** How long a guest may take to shut down, before KubeVirt cuts its power. Default 600. */
    shutdown_timeout_seconds?: number;
    /** Default: those of the cluster, and of the policy that applies. */
    live_migration?: KubevirtLiveLimits;
}

/** The documents of {@link kubevirtSource}. */
interface KubevirtSourceConfig {
    connection?: KubevirtConnection;
    options?: KubevirtSourceOptions;
}
/**
 * Reads the machines of one namespace. A machine's id is its uid, and a disk's is the name of its volume.
 *
 * @throws `INVALID_INPUT` or `NOT_FOUND` for a wrong document or kubeconfig. It contacts nothing.
 */
declare function kubevirtSource(config?: KubevirtSourceConfig): ExportProvider;

/** What a claim asks for. Default: the best that its class is known to offer, and block mode first. */
interface KubevirtClaimModes {
    volume_mode?: 'Block' | 'Filesystem';
    access_mode?: 'ReadWriteMany' | 'ReadWriteOnce';
}
/**
 * How machines are made. In `network_map` a destination is `pod`, `ignored`, or a network attachment definition as
 * `NAME` or `NAMESPACE/NAME`. In `storage_mappings` it is a storage class.
 */
interface KubevirtTargetOptions extends Maps, KubevirtClaimModes, TransferOptions, WindowsOptions {
    /** Default: the context's, or `default`. */
    namespace?: string;
    /** For disks that no mapping covers. Default: the cluster's for machines, or else its default. */
    default_storage_class?: string;
    /** By storage class. It wins over `volume_mode` and `access_mode`. */
    storage_class_modes?: Record<string, KubevirtClaimModes>;
    /** What a file system is taken to keep for itself, on top of CDI's own reserve. Default 10. */
    filesystem_overhead_percent?: number;
    /** Whether new block volumes are sure to read as zero, so that zeroes need not be written. Default `false`. */
    volumes_are_zeroed?: boolean;
    /** The volume snapshot class. Default: that of the storage's driver. */
    snapshot_storage_class?: string;
    /** Keeps restore points as clones. Default `false`: only where there are no snapshots. */
    disable_volume_snapshots?: boolean;
    /** Default `worker`. An `upload` through CDI needs none, and copies everything at each sync. */
    disk_transfer_method?: 'worker' | 'upload';
    /** Default: the one that CDI names. */
    upload_proxy_url?: string;
    /** Its CA, as a path or PEM text. Default: the one that CDI names, or else the usual ones. */
    upload_proxy_cacert?: string;
    /** A machine with more gets this many. Default: no cap. */
    max_cpu_cores?: number;
    max_memory_mb?: number;
    /** Its name, or `auto` for the smallest that fits. Default: the source's processors and memory. */
    instance_type?: string;
    /** Default: none. */
    preference?: string;
    /** Default `virtio`. */
    disk_bus?: 'virtio' | 'sata' | 'scsi' | 'usb';
    /** Default `virtio`. */
    nic_model?: 'virtio' | 'e1000' | 'e1000e' | 'ne2k_pci' | 'pcnet' | 'rtl8139';
    /** Default `true`. */
    preserve_mac_addresses?: boolean;
    /** What a machine gets when it is started. Default `Always`. */
    run_strategy?: 'Always' | 'RerunOnFailure';
    /** For the machine and its instances. */
    labels?: Record<string, string>;
    /** For machines and workers. */
    node_selector?: Record<string, string>;
    /** Whether morphing sets every NIC to DHCP. Default `true`. */
    set_dhcp?: boolean;
    /** Whether cloud-init leaves passwords and logins as they are. Default `true`. */
    retain_user_credentials?: boolean;
    /** A container disk, a Harvester image or a claim. Default: Ubuntu 22.04 from quay.io, and no Windows. */
    migr_image_map?: ByFamily;
    /** The network that workers are on, and so carries the data. Default `pod`. */
    migr_network?: string;
    /** Default `auto`: `direct` on a `migr_network` or from a pod, and otherwise through the API server. */
    migr_worker_access?: 'auto' | 'direct' | 'port_forward';
    /** Default 2. */
    migr_worker_cpu_limit?: number;
    /** In GiB. Default 4. */
    migr_worker_memory_limit?: number;
    /** In GiB, for a worker from a Harvester image or a claim. Default 15. */
    migr_worker_disk_size?: number;
    /** Default `bios`. */
    migr_worker_firmware?: 'bios' | 'uefi';
}

/** The documents of {@link kubevirtTarget}. */
interface KubevirtTargetConfig {
    connection?: KubevirtConnection;
    options?: KubevirtTargetOptions;
}
/**
 * Writes machines to one namespace. A deployed machine's id is its uid, and its `details` hold its `namespace` and `claims`.
 *
 * @throws `INVALID_INPUT` or `NOT_FOUND` for a wrong document or kubeconfig. It contacts nothing.
 */
declare function kubevirtTarget(config?: KubevirtTargetConfig): ImportProvider;

/**
 * KubeVirt, OpenShift Virtualization and Harvester, as a source and as a target, with live migration.
 *
 * @module @drover/kubevirt
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { kubevirtSource, kubevirtTarget, plugin };
export type { KubevirtClaimModes, KubevirtConnection, KubevirtLiveLimits, KubevirtSourceConfig, KubevirtSourceOptions, KubevirtTargetConfig, KubevirtTargetOptions };
