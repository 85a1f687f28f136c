import { Maps, ImportProvider, Plugin } from '../core/index.js';
import { ApiSettings } from '../core/http.js';
import { ByFamily } from '../core/options.js';
import { WindowsOptions } from '../morph-windows/index.js';
import { TransferOptions } from '../transport/index.js';

/** How to reach a server. With no key at all, that is the one on this host. */
interface LxdConnection extends ApiSettings {
    /** Such as `https://lxd.example.com:8443`. Default: the first address in `trust_token`. */
    url?: string;
    /** A Unix socket, in place of `url`. Default: that of LXD or else of Incus, where they usually are. */
    socket?: string;
    /** A path, or PEM text. With a token or a password, files that do not exist are made. */
    client_cert?: string;
    client_key?: string;
    /** From `lxc config trust add` or `lxc auth identity create`. It names the server's certificate, and makes ours trusted once. */
    trust_token?: string;
    /** The same for an old server's `core.trust_password`. */
    trust_password?: string;
    /** Of an LXD identity, in place of a certificate. */
    bearer_token?: string;
    /** The SHA-256 of the server's certificate, as `lxc info` shows it. */
    thumbprint?: string;
}

/** How machines are made. In `network_map` a destination is a network, and in `storage_mappings` a pool. */
interface LxdTargetOptions extends Maps, TransferOptions, WindowsOptions {
    /** Default `default`. */
    project?: string;
    /** In a cluster, where replicas, workers and machines are. Default: the member that is connected to. */
    cluster_member?: string;
    /** For disks that no mapping covers. Default: that of the default profile, or the only one. */
    default_storage_pool?: string;
    /** Of new machines. Their NICs are masked. Default `default`. */
    profiles?: string[];
    /** Default `auto`: NBD where the server has it, as Incus does, and otherwise a worker. */
    disk_transfer_method?: 'auto' | 'nbd' | 'worker';
    /** `scsi` is virtio-scsi, and `virtio` is virtio-blk. Default `scsi`. */
    disk_bus?: 'scsi' | 'virtio';
    /** Default `true`. */
    preserve_mac_addresses?: boolean;
    /** Whether a managed network hands each NIC the address that it had. Default `false`. */
    preserve_fixed_ips?: boolean;
    /** Whether morphing sets every NIC to DHCP. Default `true`. */
    set_dhcp?: boolean;
    /** Whether cloud-init leaves passwords and logins as they are. Default `true`. */
    retain_user_credentials?: boolean;
    /** A local image's fingerprint or alias, or on LXD `ubuntu:` and a release. Default: `ubuntu:22.04`. */
    migr_image_map?: ByFamily;
    /** The network that workers are on. Default: that of the default profile. */
    migr_network?: string;
    /** Default 2. */
    migr_worker_cpu_limit?: number;
    /** In GiB. Default 4. */
    migr_worker_memory_limit?: number;
    /** Whether workers are reached through a network forward. Default `false`. */
    use_network_forwarding?: boolean;
    /** The IPv4 addresses and subnets that such a forward may listen on. Default: the `ipv4.routes` of the uplink. */
    network_forward_addresses?: string[];
}

/** The documents of {@link lxdTarget}. */
interface LxdTargetConfig {
    connection?: LxdConnection;
    options?: LxdTargetOptions;
}
/**
 * Writes machines to one project of an LXD, MicroCloud or Incus server. A deployed machine's `details` hold its `project`,
 * and the `pool` and `volume` of each of its `volumes`.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function lxdTarget(config?: LxdTargetConfig): ImportProvider;

/**
 * LXD, MicroCloud and Incus as a target.
 *
 * @module @drover/lxd
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { lxdTarget, plugin };
export type { LxdConnection, LxdTargetConfig, LxdTargetOptions };
