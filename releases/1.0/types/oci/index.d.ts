import { Maps, ImportProvider, Plugin } from '../core/index.js';
import { ApiSettings } from '../core/http.js';
import { WindowsOptions } from '../morph-windows/index.js';
import { TransferOptions } from '../transport/index.js';

/** Base URLs without a path, in place of those that the region gives. */
interface OciEndpoints {
    /** Compute, block storage, networking and work requests. */
    core?: string;
    identity?: string;
    object_storage?: string;
}
/** How to reach OCI. Without a key here, or with `config_file` or `profile`, the config file fills in what is missing. */
interface OciConnection extends ApiSettings {
    /** Such as `us-phoenix-1`. */
    region?: string;
    /** The tenancy's OCID. */
    tenancy?: string;
    /** The user's OCID. */
    user?: string;
    /** The API signing key, as PEM text. */
    private_key_data?: string;
    /** The same as a path. */
    key_file?: string;
    private_key_passphrase?: string;
    /** The key's MD5 fingerprint. It is only compared with the one that the key gives. */
    fingerprint?: string;
    /** A session token, in place of `user`. It is read again whenever OCI refuses it. */
    security_token_file?: string;
    /** Default: `OCI_CONFIG_FILE`, `OCI_CLI_CONFIG_FILE` or `~/.oci/config`. */
    config_file?: string;
    /** Default: `OCI_CLI_PROFILE` or `DEFAULT`. */
    profile?: string;
    endpoints?: OciEndpoints;
}

/** The virtual hardware of an instance. */
type OciLaunchMode = 'native' | 'paravirtualized' | 'emulated';
/** How a data volume is attached. These are the destinations of `storage_mappings`. */
type OciAttachmentType = 'iscsi' | 'paravirtualized' | 'emulated';
/** A destination of `network_map`. */
interface OciNetwork {
    /** A subnet, or a VCN that has only one. */
    id: string;
    /** At most five network security groups of that VCN. */
    security_groups?: string[];
}
/** How instances are made. Whatever names a thing takes its OCID or its name. */
interface OciTargetOptions extends Pick<Maps, 'storage_mappings'>, TransferOptions, WindowsOptions {
    /** Holds instances, volumes and images. Also a path, such as `prod/web`. Required. */
    compartment?: string;
    /** Holds the subnets and security groups that are given by name. Default: `compartment`. */
    vcn_compartment?: string;
    /** Also the end of its name, such as `AD-2`. Required where the region has several. */
    availability_domain?: string;
    /** From source network to subnet. The key `*` is the default; `null` leaves the NIC out. */
    network_map?: Record<string, string | OciNetwork | null>;
    /** Whether the first NIC gets a public address. Default `false`. */
    set_public_ip?: boolean;
    /** Default: a standard flexible shape, or else the smallest fixed one that fits. */
    shape_name?: string;
    /** For a flexible shape. Default: one for every two of the source's CPUs. */
    shape_ocpus?: number;
    /** For a flexible shape. Default: the source's memory. */
    shape_memory_gb?: number;
    /** Whether a BIOS machine is paravirtualized, and not emulated. Default `true`. */
    use_pv_mode?: boolean;
    /** Default: by `use_pv_mode` for BIOS. For UEFI, `native` for Linux and `paravirtualized` for others. */
    launch_mode?: OciLaunchMode;
    /** For data disks that no mapping covers. Default: `emulated` in that mode, `iscsi` on bare metal, else `paravirtualized`. */
    default_attach_type?: OciAttachmentType;
    /** Free-form tags of the instance: at most nine. */
    instance_tags?: Record<string, string>;
    /** For Windows Server. Default: OCI's, which is to charge for a licence. */
    windows_license_type?: 'OCI_PROVIDED' | 'BRING_YOUR_OWN_LICENSE';
    /** Whether cloud-init must leave passwords and logins as they are. Default `true`. */
    retain_user_credentials?: boolean;
    /** What keeps a restore point. Default `backup`. A `clone` is quicker to make, and costs a whole volume. */
    restore_point_type?: 'backup' | 'clone';
    /** Whether new volumes are trusted to read as zero, so that zeroes need no writing. Default `true`. */
    volumes_are_zeroed?: boolean;
    /**
     * Whether a start waits for the guest to show itself on the serial console. With `try`, the default, a failed boot
     * is an error and silence a warning. With `require`, both are errors.
     */
    boot_confirmation?: 'try' | 'require' | 'skip';
    /** How long that may take. Default 300. */
    boot_timeout_seconds?: number;
    /** The workers' images. `linux` is required. With `windows`, a Windows guest is adapted on a worker from that one. */
    migr_image_map?: {
        linux?: string;
        windows?: string;
    };
    /** The workers' subnet. Required. */
    migr_subnet_id?: string;
    /** Default: as for `shape_name`. */
    migr_shape_name?: string;
    /** For a flexible shape. Default 2. */
    migr_shape_ocpus?: number;
    /** For a flexible shape. Default 8. */
    migr_shape_memory_gb?: number;
    /** Without one, this host must reach `migr_subnet_id`. Default: whether that subnet is public. */
    migr_worker_use_public_ip?: boolean;
    /** The workers' security groups. Default: a temporary one for each worker. */
    migr_security_groups?: string[];
    /** Whom that temporary group lets in, such as `198.51.100.7/32`. Default: anyone. */
    worker_allowed_cidr?: string;
}

/** The documents of {@link ociTarget}. */
interface OciTargetConfig {
    /** Default: from `~/.oci/config`. */
    connection?: OciConnection;
    options?: OciTargetOptions;
}
/**
 * Writes machines to one compartment of OCI. A deployed machine's `id` is the instance's OCID. Its `details` hold the
 * `shape`, the `launchMode`, the `volumes` with `id`, `attachment` and any `iscsi` target, and the `vnics` with `mac`,
 * `privateIp` and any `publicIp`.
 *
 * @throws `INVALID_INPUT` for a wrong document, or `NOT_FOUND` for a missing config file. It contacts nothing.
 */
declare function ociTarget(config?: OciTargetConfig): ImportProvider;

/**
 * Oracle Cloud Infrastructure as a target.
 *
 * @module @drover/oci
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { ociTarget, plugin };
export type { OciAttachmentType, OciConnection, OciEndpoints, OciLaunchMode, OciNetwork, OciTargetConfig, OciTargetOptions };
