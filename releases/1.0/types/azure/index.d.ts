import { ExportProvider, Maps, ImportProvider, Plugin } from '../core/index.js';
import { TokenCredential } from '@azure/core-auth';
import { ApiSettings } from '../core/http.js';
import { ShutdownOptions } from '../core/toolkit.js';
import { TransferOptions } from '../transport/index.js';
import { WindowsOptions } from '../morph-windows/index.js';

/** The versions to speak, for Azure Stack Hub. Each is a date such as `2020-06-01`. */
interface AzureApiVersions {
    /** Default `2021-04-01`. */
    arm_resource_api_version?: string;
    /** For machines, sizes and images. Default: the SDK's. */
    arm_compute_api_version?: string;
    /** For managed disks and their snapshots. Default: `arm_compute_api_version`, or the SDK's. */
    arm_disk_api_version?: string;
    /** Default: the SDK's. */
    arm_network_api_version?: string;
    /** For storage accounts. Default: the SDK's. */
    arm_storage_api_version?: string;
    /** Default `2021-10-04`. */
    blob_storage_api_version?: string;
}

/** Which subscription to use, and how to sign in. The ways to sign in count in the order that they have here. */
interface AzureConnection extends ApiSettings {
    subscription_id: string;
    /** The id or domain of the Entra tenant. A service principal needs it, except with AD FS. */
    tenant?: string;
    /** An account without multi-factor authentication. The default `client_id` is the Azure CLI's. */
    user_credentials?: {
        username: string;
        password: string;
        client_id?: string;
    };
    service_principal_credentials?: {
        client_id: string;
        client_secret: string;
    };
    /** Takes the login of `az login`. Default `false`. */
    use_azure_cli?: boolean;
    /** For options that have no `resource_group`. */
    default_resource_group?: string;
    /** Default `AzureCloud`. Azure Stack Hub is a `CustomCloud`. */
    cloud_profile?: 'AzureCloud' | 'AzureChinaCloud' | 'AzureUSGovernment' | 'CustomCloud';
    /** For a `CustomCloud`. */
    custom_cloud_properties?: {
        endpoints?: {
            /** The URL of Resource Manager. */
            management_endpoint?: string;
            /** Where to sign in. Default: what Resource Manager says. */
            active_directory?: string;
            /** The audience of tokens. Default: what Resource Manager says. */
            active_directory_resource_id?: string;
        };
        /** `storage_endpoint` is used for a storage account that does not state its URL. */
        suffixes?: {
            storage_endpoint?: string;
        };
    };
}
/** What `azureSource` and `azureTarget` both take. */
interface AzureConfig {
    connection: AzureConnection;
    /** Any credential, such as those of `@azure/identity`. It wins over the connection's. */
    credential?: TokenCredential;
}

/** An image of the marketplace. */
interface AzureImage {
    publisher: string;
    offer: string;
    sku: string;
    /** Default `latest`. */
    version?: string;
}

/** How machines are found and read. The API versions may also have `export_` before their name. */
interface AzureSourceOptions extends AzureApiVersions, ShutdownOptions, TransferOptions {
    /** Only machines in this region count. Default: all. Also `export_location`. */
    location?: string;
    /** Only machines in this group count. Default: the connection's `default_resource_group`, or all. */
    resource_group?: string;
    /** Where snapshots and workers go. Default: the machine's own group. */
    export_resource_group?: string;
    /** Default `snapshot`, which reads a snapshot's pages and its changes directly. A `worker` reads copies of the disks. */
    replica_export_mechanism?: 'snapshot' | 'worker';
    /** Default: the least that has 2 CPUs, 4 GiB and room for the disks. */
    export_worker_size?: string;
    /** It needs cloud-init. Default: Ubuntu 24.04. */
    export_worker_image?: AzureImage;
    /** The workers' subnet, as `NETWORK/SUBNET`. Default: a network of their own. */
    export_network?: string;
    /** Default `true`. */
    export_worker_use_public_ip?: boolean;
    /** The addresses, ranges or service tags that may connect to workers. Default: all. */
    worker_allowed_cidr?: string | string[];
    /** Where a worker's copies of unmanaged disks go. */
    storage_account_name?: string;
    /** It is created if it is missing. Default `drover`. */
    storage_container_name?: string;
}

/** What {@link azureSource} takes. */
interface AzureSourceConfig extends AzureConfig {
    options?: AzureSourceOptions;
}
/**
 * Reads the machines of an Azure subscription.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function azureSource(config: AzureSourceConfig): ExportProvider;

/**
 * How machines are made. In `network_map` a destination is `NETWORK/SUBNET`, `GROUP/NETWORK/SUBNET` or a subnet's id.
 * In `storage_mappings`, also called `storage_map`, it is a disk type such as `Premium_LRS`.
 */
interface AzureTargetOptions extends AzureApiVersions, Maps, TransferOptions, WindowsOptions {
    /** It must exist. Default: the connection's `default_resource_group`. */
    resource_group?: string;
    /** Default: that of the resource group. Also `migr_location`. */
    location?: string;
    /** Default: the least that fits. Also `default_vm_size`. */
    vm_size?: string;
    /** Whether NICs keep the IPv4 addresses that lie in their subnet. Default `true`. */
    preserve_nic_ips?: boolean;
    /** What a deployed machine's disks are. Default: managed, where the cloud has such disks. */
    disk_storage_backing_type?: 'managed_disks' | 'blob_storage';
    /**
     * What writes managed disks. Default `auto`: a new disk is uploaded, and later syncs go through a worker. `upload`
     * sends all data each time, `worker` never uploads, and `blob` keeps the replica in page blobs until it is deployed.
     */
    disk_transfer_method?: 'auto' | 'upload' | 'worker' | 'blob';
    /** For page blobs. It must exist, in `location`. */
    storage_account_name?: string;
    /** It is created if it is missing. Default `drover`. */
    storage_container_name?: string;
    /** Default: the least that has 2 CPUs, 4 GiB and room for the disks. Also `default_worker_size`. */
    worker_size?: string;
    /** It needs cloud-init. Default: Ubuntu 24.04. */
    linux_migr_image?: AzureImage;
    /** With it, Windows guests are adapted on Windows. It needs Azure's agent. Default: they are adapted on Linux. */
    windows_migr_image?: AzureImage;
    /** The workers' subnet. Default: a network of their own. */
    migr_network?: string;
    /** Default `true`. */
    migr_worker_use_public_ip?: boolean;
    /** The addresses, ranges or service tags that may connect to workers. Default: all. */
    worker_allowed_cidr?: string | string[];
}

/** What {@link azureTarget} takes. */
interface AzureTargetConfig extends AzureConfig {
    options?: AzureTargetOptions;
}
/**
 * Writes machines to an Azure subscription. A deployed machine's `details` hold its `resourceId`, `size`, `disks`,
 * `nics` and `addresses`.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
declare function azureTarget(config: AzureTargetConfig): ImportProvider;

/**
 * Azure, its sovereign clouds and Azure Stack Hub, as a source and as a target.
 *
 * @module @drover/azure
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { azureSource, azureTarget, plugin };
export type { AzureApiVersions, AzureConfig, AzureConnection, AzureImage, AzureSourceConfig, AzureSourceOptions, AzureTargetConfig, AzureTargetOptions };
