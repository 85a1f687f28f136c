import { ExportProvider, Maps, ImportProvider, Plugin } from '../core/index.js';
import { ApiSettings } from '../core/http.js';
import { TransferOptions } from '../transport/index.js';
import { ByFamily } from '../core/options.js';
import { WindowsOptions } from '../morph-windows/index.js';

/** How to log in to one site of an identity domain. */
interface OciClassicConnection extends ApiSettings {
    /** The site's REST endpoint, such as `https://compute.eucom-north-1.oraclecloud.com/`. */
    api_endpoint: string;
    /** The domain's id, or under IDCS the service instance's. `Compute-` may stand before it. */
    identity_domain: string;
    /** Such as `user@example.com`. */
    username: string;
    password: string;
    /** Has no effect: no data goes through object storage by Drover's hand. */
    storage_api_endpoint?: string;
    /** Has no effect, for the same reason. */
    storage_auth_endpoint?: string;
}

/** The worker options that a source and a target share. */
interface OciClassicWorkerOptions extends TransferOptions {
    /** Who may reach a worker's public address, such as `198.51.100.7/32`. Default: anyone. */
    worker_allowed_cidr?: string;
    /** What reads a Linux worker's user data. Default: `opc-init` on Oracle's public Linux images, else `cloud-init`. */
    worker_init?: 'opc-init' | 'cloud-init';
}

/** The worker that reads an instance's volumes. */
interface OciClassicSourceOptions extends OciClassicWorkerOptions {
    /** A Linux image list. Default `/oracle/public/OL_7.5_UEKR4_x86_64_MIGRATION`. */
    export_image_name?: string;
    /** The account to log in to, which is made if the image lacks it. Default `opc`. */
    export_img_username?: string;
    /** Default `oc3`. */
    export_shape_name?: string;
    /** Boots the worker from a volume of this many GiB. Default: from its host's own disk. */
    export_root_disk_size?: number;
    /** An IP network, where the worker is reached at its private address. Default: `shared`, with a public one. */
    export_network_name?: string;
}

/** The documents of {@link ociClassicSource}. */
interface OciClassicSourceConfig {
    connection: OciClassicConnection;
    options?: OciClassicSourceOptions;
}
/**
 * Reads the running instances of one identity domain at one site.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function ociClassicSource(config: OciClassicSourceConfig): ExportProvider;

/**
 * How instances are made. The user's own objects may be named by their last part. In `network_map` a destination is an
 * IP network or `shared`, and in `storage_mappings` a storage pool.
 */
interface OciClassicTargetOptions extends Maps, OciClassicWorkerOptions, WindowsOptions {
    /** Default: the smallest that fits. */
    shape_name?: string;
    /** For disks that no mapping covers, such as `latency`. Also called `volume_pool`. Default `default`. */
    default_volume_pool?: string;
    /** An SSH key for the instance. Default: none. */
    keypair_name?: string;
    /** Whether the first NIC gets a public address. Default `false`. */
    set_public_ip?: boolean;
    /** Whether NICs on IP networks keep their MAC. Default `true`. */
    preserve_mac_addresses?: boolean;
    /** Whether NICs on IP networks are handed the addresses that they had. Default `false`. */
    preserve_fixed_ips?: boolean;
    /** The snapshot that keeps a restore point. `remote` makes syncs slower and deployments quicker. Default `colocated`. */
    restore_point_type?: 'colocated' | 'remote';
    /** The workers' image lists. With `windows`, Windows guests are adapted on Windows. Default: Oracle's for migrations. */
    migr_image_map?: ByFamily;
    /** The Linux workers' account, which is made if the image lacks it. Default `opc`. */
    migr_img_username?: string;
    /** Default `oc3`. */
    migr_shape_name?: string;
    /** An IP network, where workers are reached at their private address. Default: `shared`, with a public one. */
    migr_network_name?: string;
}

/** The documents of {@link ociClassicTarget}. */
interface OciClassicTargetConfig {
    connection: OciClassicConnection;
    options?: OciClassicTargetOptions;
}
/**
 * Writes machines to one site of OCI Classic. A deployed machine's `details` hold its `shape` and its `volumes`.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function ociClassicTarget(config: OciClassicTargetConfig): ImportProvider;

/**
 * Oracle Cloud Infrastructure Classic, as a source and as a target.
 *
 * @module @drover/oci-classic
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { ociClassicSource, ociClassicTarget, plugin };
export type { OciClassicConnection, OciClassicSourceConfig, OciClassicSourceOptions, OciClassicTargetConfig, OciClassicTargetOptions, OciClassicWorkerOptions };
