import { Maps, ImportProvider, Plugin } from '../core/index.js';
import { ApiSettings } from '../core/http.js';
import { ByFamily } from '../core/options.js';
import { TemplateLoginOptions } from '../core/toolkit.js';
import { WindowsOptions } from '../morph-windows/index.js';
import { TransferOptions } from '../transport/index.js';

/** How to log in to an Oracle VM Manager. Give either `host` or `url`. */
interface OracleVmConnection extends ApiSettings {
    /** The manager's name or address. */
    host?: string;
    /** Goes with `host`. Default 7002. */
    port?: number;
    /** Such as `https://ovmm.example.com:7002/ovm/core/wsapi/rest`. The port and the path may be left out. */
    url?: string;
    username: string;
    password: string;
}

/**
 * How machines are made. Whatever names a thing also takes its id. In `network_map` a destination is a network, and in
 * `storage_mappings` a repository. A template's user is by default `root` or `Administrator`, and its password is required.
 */
interface OracleVmTargetOptions extends Maps, TemplateLoginOptions, TransferOptions, WindowsOptions {
    /** For machines and workers. Default: the only one. */
    server_pool_name?: string;
    /** For a machine's configuration, and for disks that no mapping covers. Default: the only one that the pool has. */
    repository_name?: string;
    /** How a deployed machine's disks are made. Default: `THIN_CLONE` where that can be, else `SPARSE_COPY`. */
    virtual_disk_clone_type?: 'THIN_CLONE' | 'SPARSE_COPY' | 'NON_SPARSE_COPY';
    /** Default `XEN_HVM_PV_DRIVERS`. The last two load, and `check` refuses them. */
    vm_domain_type?: 'XEN_HVM_PV_DRIVERS' | 'XEN_HVM' | 'XEN_PVM' | 'LDOMS_PVM' | 'UNKNOWN';
    /** One of the manager's OS types, such as `Oracle Linux 7`. Other text goes in the description. Default: by the guest. */
    os_label?: string;
    /** The target then starts no machine. Default `false`. */
    leave_migrated_vm_off?: boolean;
    /** Whether morphing sets every NIC to DHCP. Default `false`. */
    set_dhcp?: boolean;
    /** Default `true`. */
    preserve_mac_addresses?: boolean;
    /** The workers' templates, which need the Guest Additions. With `windows`, Windows guests are adapted on Windows. */
    migr_template_name_map?: ByFamily;
    /** The network of a worker's first NIC, where it is then reached. Default: the template's. */
    migr_network?: string;
}

/** The documents of {@link oracleVmTarget}. */
interface OracleVmTargetConfig {
    connection: OracleVmConnection;
    options?: OracleVmTargetOptions;
}
/**
 * Writes machines to a server pool of an Oracle VM Manager. A deployed machine's `details` hold the ids of its `disks`,
 * by slot.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function oracleVmTarget(config: OracleVmTargetConfig): ImportProvider;

/**
 * Oracle VM for x86, as a target.
 *
 * @module @drover/oracle-vm
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { oracleVmTarget, plugin };
export type { OracleVmConnection, OracleVmTargetConfig, OracleVmTargetOptions };
