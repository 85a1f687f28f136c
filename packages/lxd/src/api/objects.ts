// The fields that we read. Whatever else an object has is carried along untouched.

export type Config = Record<string, string>;
export type Devices = Record<string, Config>;

export interface Facts {
  auth: string;
  api_extensions: string[];
  environment?: { server?: string; server_name?: string; server_clustered?: boolean; driver?: string };
}

export interface Instance {
  name: string;
  architecture?: string;
  description?: string;
  status_code: number;
  /** The member of a cluster. */
  location?: string;
  config: Config;
  devices: Devices;
  profiles: string[];
  expanded_config?: Config;
  expanded_devices?: Devices;
}

export interface StorageVolume {
  name: string;
  description?: string;
  config: Config;
  /** The member of a cluster, if its pool is not shared. */
  location?: string;
}

export interface Pool {
  name: string;
  driver: string;
  config?: Config | null;
}

export interface Network {
  name: string;
  type: string;
  managed: boolean;
  config?: Config;
}

export interface Profile {
  name: string;
  config?: Config;
  devices?: Devices;
}

export interface Project {
  config?: Config | null;
}

export interface Image {
  fingerprint: string;
  type: string;
  architecture: string;
  aliases?: { name: string }[] | null;
  properties?: Config | null;
}

export interface Operation {
  id: string;
  class?: string;
  description?: string;
  status_code: number;
  err?: string;
  resources?: Record<string, string[]> | null;
  /** LXD 6 names its subject here instead. */
  metadata?: { entity_url?: string; original_entity_url?: string } | null;
}

/** An instance is `ready` once it runs and its guest has said so. */
export const statusCodes = { stopped: 102, running: 103, frozen: 110, error: 112, ready: 113, success: 200 };
