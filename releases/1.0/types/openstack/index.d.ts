import { ExportProvider, Maps, ImportProvider, Plugin } from '../core/index.js';
import { ApiSettings } from '../core/http.js';
import { TransferOptions } from '../transport/index.js';
import { ByFamily } from '../core/options.js';
import { WindowsOptions } from '../morph-windows/index.js';

/** The services that Drover talks to, besides Keystone. */
type OpenstackService = 'nova' | 'neutron' | 'cinder' | 'glance' | 'swift';
/** How the `rbd` command reaches the Ceph cluster. What is left out comes from this host's Ceph settings. */
interface OpenstackCephOptions {
    /** The path of a `ceph.conf`, or its content. */
    ceph_conf_file?: string;
    /** With or without `client.`. Default `admin`. */
    ceph_username?: string;
    /** The path of a keyring, or its content. */
    ceph_keyring_file?: string;
    /** Default `volumes` for `ceph_snapshots`, and `backups` for `ceph_backups`. */
    ceph_pool_name?: string;
    /** Default `ceph`. */
    ceph_cluster_name?: string;
    /** In seconds. Default: the option `cinder_ceph_timeout`. */
    ceph_connection_timeout?: number;
}
/**
 * How to log in. A key given here wins over the `cloud` of a `clouds.yaml`, and that over `OS_*` variables. One
 * service can be given a region, an interface or a URL of its own, as by `swift_region_name`.
 */
interface OpenstackConnection extends ApiSettings, Partial<Record<`${OpenstackService}_${'region_name' | 'interface_name' | 'endpoint'}`, string>> {
    /** The name of an entry in `clouds.yaml`. */
    cloud?: string;
    /** The path of that file. Default: the first one in the usual places. */
    clouds_file?: string;
    /** Whether `OS_*` variables fill the gaps. Default: only if there is neither `auth_url` nor `cloud`. */
    use_environment?: boolean;
    /** Keystone's URL, with or without `/v3`. */
    auth_url?: string;
    /** `password`, `token` or `applicationcredential`, also with `v3` in front. Default: by what is given. */
    auth_type?: string;
    /** Only 3 exists. */
    identity_api_version?: number;
    username?: string;
    user_id?: string;
    password?: string;
    /** A token cannot be renewed, so it must outlast the run and its cleanup. */
    token?: string;
    application_credential_id?: string;
    /** Needs the user too. */
    application_credential_name?: string;
    application_credential_secret?: string;
    project_name?: string;
    project_id?: string;
    /** For both user and project. Default: the domain with the id `default`. */
    domain_name?: string;
    domain_id?: string;
    user_domain_name?: string;
    user_domain_id?: string;
    project_domain_name?: string;
    project_domain_id?: string;
    /** Needed where the catalog has several. */
    region_name?: string;
    /** Default `public`. */
    interface_name?: 'public' | 'internal' | 'admin';
    /** A client certificate: a path, or PEM text. */
    cert?: string;
    /** Its key. Default: the one in `cert`. */
    key?: string;
    /** The same for Swift alone. */
    allow_untrusted_swift?: boolean;
    /** Only 2 exists; 1 is reported as having no effect. */
    glance_api_version?: number;
    ceph_options?: OpenstackCephOptions;
}

/** The worker options that a source and a target share. */
interface OpenstackWorkerOptions extends TransferOptions {
    /** Who may reach a worker's SSH and HTTPS ports, such as `198.51.100.7/32`. Default: anyone. */
    worker_allowed_cidr?: string;
}

/** Options of the mechanism `swift_backups`. */
interface OpenstackSwiftBackupsOptions {
    /** The Swift container, which Cinder creates if need be. Default `coriolis`. */
    volume_backups_container?: string;
}
/** Options of the mechanism `coriolis_backups`, which reads through a worker. Each takes a name or an id. */
interface OpenstackCoriolisBackupsOptions {
    /** For the copy of a root disk that is no volume. Default: the cloud's. */
    export_interim_volume_type?: string;
    /** A Linux image with cloud-init and sshd. Required. */
    export_image?: string;
    /** Default `false`: cloud-init asks the metadata service. */
    export_worker_use_config_drive?: boolean;
    /** Required. */
    export_network?: string;
    /** Default `m1.small`. */
    export_flavor_name?: string;
    /** Default `true`. Without a floating IP, this host must reach `export_network`. */
    export_worker_use_fip?: boolean;
    /** `NETWORK` or `NETWORK/SUBNET`. Default `public`. */
    export_fip_pool_name?: string;
    /** Default `false`. */
    export_worker_boot_from_volume?: boolean;
    /** Default: the cloud's. */
    export_worker_volume_type?: string;
    /** In GiB. Default: the flavor's root disk, or what the image needs if that is more. */
    export_worker_volume_size?: number;
}
/** How disks are read. A mechanism's options may stand at the top as well, as in `coriolis.conf`; its own object wins. */
interface OpenstackSourceOptions extends OpenstackSwiftBackupsOptions, OpenstackCoriolisBackupsOptions, OpenstackWorkerOptions {
    /** Default `swift_backups`. Only `coriolis_backups` can read a server that was booted from an image. */
    replica_export_mechanism?: 'swift_backups' | 'ceph_backups' | 'ceph_snapshots' | 'coriolis_backups';
    swift_backups_options?: OpenstackSwiftBackupsOptions;
    coriolis_backups_options?: OpenstackCoriolisBackupsOptions;
    /** From an image's `os_type` or `os_distro` to a family. */
    custom_os_type_map?: Record<string, 'linux' | 'windows' | 'solaris'>;
    /** After this many incremental backups comes a full one, and the old chain is deleted. Default 30. */
    max_incremental_backups?: number;
    /** How long connecting to Ceph may take, in seconds. Default 30. */
    cinder_ceph_timeout?: number;
    /** The `rbd` command. Default: the one on `PATH`. */
    rbd_path?: string;
    /** The default of the connection's key of that name. */
    allow_untrusted_swift?: boolean;
    /** The default of the connection's key of that name. */
    glance_api_version?: number;
    /** Has no effect: Ceph lists the changes, and core digests them. */
    cinder_ceph_backups_diff_hash_algorithm?: string;
    /** Has no effect: groups are set on ports, by id. */
    export_identify_secgroups_by_name?: boolean;
    /** Has no effect: every deletion is awaited. */
    wait_for_volume_deletion?: boolean;
}

/** The documents of {@link openstackSource}. */
interface OpenstackSourceConfig {
    /** Default: from `OS_*` variables. */
    connection?: OpenstackConnection;
    options?: OpenstackSourceOptions;
}
/**
 * Reads the servers of one OpenStack project.
 *
 * @throws `INVALID_INPUT` for a wrong document, or `NOT_FOUND` for a missing `clouds.yaml`. It contacts nothing.
 */
declare function openstackSource(config?: OpenstackSourceConfig): ExportProvider;

/**
 * How servers are made. Whatever names a thing also takes its id. In `network_map` a destination is a Neutron
 * network, and in `storage_mappings` a volume type.
 */
interface OpenstackTargetOptions extends Maps, OpenstackWorkerOptions, WindowsOptions {
    /** For disks that no mapping covers. Default: the cloud's. */
    default_cinder_volume_type?: string;
    /** Whether new volumes read as zero, so that zeroes need no writing. Never trusted of an encrypted one. Default `false`. */
    volumes_are_zeroed?: boolean;
    /**
     * What keeps a restore point. Default `clone`. A `snapshot` is cheaper on thick storage, but on Ceph, Cinder may
     * refuse to delete one while a server that was deployed from it exists.
     */
    restore_point_type?: 'clone' | 'snapshot';
    /** Of servers and workers, and of volumes if Cinder has a zone of that name. Default: the cloud's. */
    availability_zone?: string;
    /** Default: the smallest that has the source's CPUs and memory. */
    flavor_name?: string;
    keypair_name?: string;
    server_group?: string;
    /** Default: the project's default group. */
    security_groups?: string[];
    /** Joined with `security_groups`. */
    default_security_groups?: string[];
    /** Set as the server's metadata, and as tags `key=value` where Nova allows that text. */
    instance_tags?: Record<string, string>;
    /** Default `false`. */
    delete_disks_on_vm_termination?: boolean;
    /** Image properties for the boot volume. They win over those for firmware and Secure Boot. */
    default_custom_boot_volume_image_metadata?: Record<string, string>;
    /** Decides the guest's drivers. Default `kvm`. */
    hypervisor_type?: 'kvm' | 'qemu' | 'hyperv';
    /** Whether morphing sets every NIC to DHCP. Default `true`. */
    set_dhcp?: boolean;
    /** Whether cloud-init must leave passwords and logins as they are. Default `true`. */
    retain_user_credentials?: boolean;
    /**
     * About an unused port that has a NIC's MAC: `keep_mac` replaces it, `reuse_ports` uses it, and `replace_mac`
     * gives every NIC a new MAC. Default: as `keep_mac`, but only for ports that Drover made.
     */
    port_reuse_policy?: 'keep_mac' | 'replace_mac' | 'reuse_ports';
    /** Whether ports get the source's addresses. Default `false`. */
    preserve_fixed_ips?: boolean;
    /** Whether the server gets a floating IP. Default `false`. */
    use_floating_ip?: boolean;
    /** Whether it gets the very floating IPs that the source had. Default `false`. */
    preserve_floating_ip?: boolean;
    /** `NETWORK` or `NETWORK/SUBNET`. Required by the two above. */
    floating_ip_pool?: string;
    /** Whether `listChoices` lists other projects' networks too. Default `false`: the project's own, and shared ones. */
    list_all_destination_networks?: boolean;
    /** The workers' image: Linux with cloud-init and sshd. It wins over `migr_image_map`; one of them is required. */
    migr_image?: string;
    /** With `windows`, a Windows guest is adapted on a worker from that image, which needs cloudbase-init. */
    migr_image_map?: ByFamily;
    /** The workers' network. Required. */
    migr_network?: string;
    /** Default `m1.small`. */
    migr_flavor_name?: string;
    /** Default `true`. Without a floating IP, this host must reach `migr_network`. */
    migr_worker_use_fip?: boolean;
    /** `NETWORK` or `NETWORK/SUBNET`. Default `public`. */
    migr_fip_pool_name?: string;
    /** Default `false`. */
    migr_worker_boot_from_volume?: boolean;
    /** In GiB. Default: the flavor's root disk, or what the image needs if that is more. */
    migr_worker_volume_size?: number;
    /** Default: the cloud's. */
    migr_worker_volume_type?: string;
    /** Default `false`: cloud-init asks the metadata service. */
    migr_worker_use_config_drive?: boolean;
}

/** The documents of {@link openstackTarget}. */
interface OpenstackTargetConfig {
    /** Default: from `OS_*` variables. */
    connection?: OpenstackConnection;
    options?: OpenstackTargetOptions;
}
/**
 * Writes machines to one OpenStack project, as servers that boot from volumes. A deployed machine's `details`
 * hold its `flavor`, the ids of its `volumes`, and its `ports` with `id`, `mac`, `addresses` and `floatingIp`.
 *
 * @throws `INVALID_INPUT` for a wrong document, or `NOT_FOUND` for a missing `clouds.yaml`. It contacts nothing.
 */
declare function openstackTarget(config?: OpenstackTargetConfig): ImportProvider;

/**
 * OpenStack as a source and as a target.
 *
 * @module @drover/openstack
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { openstackSource, openstackTarget, plugin };
export type { OpenstackCephOptions, OpenstackConnection, OpenstackCoriolisBackupsOptions, OpenstackService, OpenstackSourceConfig, OpenstackSourceOptions, OpenstackSwiftBackupsOptions, OpenstackTargetConfig, OpenstackTargetOptions, OpenstackWorkerOptions };
