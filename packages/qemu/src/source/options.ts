import { z } from 'zod';

/** The machines to read, which are on this host. Give `qmp_socket` or `libvirt_uri`. */
export interface QemuSourceConnection {
  /** A QMP socket of one running QEMU, which no other client keeps open. */
  qmp_socket?: string;
  /** With `qmp_socket`: the socket of the guest agent's channel, if there is one. */
  guest_agent_socket?: string;
  /** Such as `qemu:///system`. All its domains are machines. */
  libvirt_uri?: string;
}

/** How machines are read. */
export interface QemuSourceOptions {
  /**
   * Where QEMU keeps the old content of whatever the guest overwrites during a sync. Its path may have 50 bytes.
   * Default `/var/tmp`.
   */
  scratch_folder?: string;
  /** Whether the guest's filesystems are frozen for each point in time. Default `auto`: if its agent answers. */
  quiesce?: 'auto' | 'required' | 'never';
  /** How long the guest may take to shut down. It is never forced off. Default 600. */
  shutdown_timeout_seconds?: number;
}

export const sourceConnectionSchema: z.ZodType<QemuSourceConnection> = z
  .strictObject({
    qmp_socket: z.string().min(1).optional().describe('A QMP socket of one running QEMU.'),
    guest_agent_socket: z.string().min(1).optional().describe("The socket of that machine's guest agent."),
    libvirt_uri: z
      .string()
      .regex(
        /^[\w+]+:\/\/\//,
        'must be of this host, such as qemu:///system; run Drover where the domains are',
      )
      .optional()
      .describe('A libvirt on this host, such as qemu:///system.'),
  })
  .refine(
    ({ qmp_socket, libvirt_uri }) => !qmp_socket !== !libvirt_uri,
    'give either qmp_socket or libvirt_uri',
  )
  .refine(
    ({ guest_agent_socket, libvirt_uri }) => !(guest_agent_socket && libvirt_uri),
    'libvirt knows its own agents; leave guest_agent_socket out',
  );

export const sourceOptionsSchema: z.ZodType<QemuSourceOptions> = z.strictObject({
  scratch_folder: z
    .string()
    .min(1)
    .optional()
    .describe('Holds what the guest overwrites during a sync. Default /var/tmp.'),
  quiesce: z
    .enum(['auto', 'required', 'never'])
    .optional()
    .describe("Whether to freeze the guest's filesystems. Default auto."),
  shutdown_timeout_seconds: z
    .number()
    .positive()
    .optional()
    .describe('How long a shutdown may take. Default 600.'),
});

export type SourceSettings = Required<QemuSourceOptions>;
