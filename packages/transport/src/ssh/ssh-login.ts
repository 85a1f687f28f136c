import { z } from 'zod';

/** The content of a key file, in OpenSSH's format, PEM or PuTTY's version 2. */
export type PrivateKey = string | Uint8Array;

/** How to reach a host and prove both sides. Keys are tried first, then the agent, then the password. */
export interface SshLogin {
  host: string;
  /** Default 22. */
  port?: number | undefined;
  username: string;
  privateKey?: PrivateKey | PrivateKey[] | undefined;
  /** Of `privateKey`. */
  passphrase?: string | undefined;
  /** The socket of an SSH agent, as in `SSH_AUTH_SOCK`. */
  agent?: string | undefined;
  /** Also given to `sudo`, if that asks. */
  password?: string | undefined;
  /** The host keys to accept, each as `TYPE BASE64` or as a fingerprint, `SHA256:…`. */
  hostKeys?: string[] | undefined;
  /** Paths of `known_hosts` files. Default, without `hostKeys`: the user's and the system's. */
  knownHosts?: string[] | undefined;
  /** `false` accepts any host key. Default `true`. */
  verifyHostKey?: boolean | undefined;
  /** A host that all connections go through, HTTPS included. It may have a jump host of its own. */
  jump?: SshLogin | undefined;
}

const privateKey = z.union([z.string(), z.instanceof(Uint8Array)]);

export const loginSchema: z.ZodType<SshLogin> = z.strictObject({
  host: z.string().min(1),
  port: z.int().min(1).max(65535).optional(),
  username: z.string().min(1),
  privateKey: z.union([privateKey, z.array(privateKey)]).optional(),
  passphrase: z.string().optional(),
  agent: z.string().min(1).optional(),
  password: z.string().optional(),
  hostKeys: z.array(z.string()).optional(),
  knownHosts: z.array(z.string()).optional(),
  verifyHostKey: z.boolean().optional(),
  jump: z.lazy(() => loginSchema).optional(),
});

/** As `known_hosts` writes it. */
export const hostName = ({ host, port = 22 }: SshLogin): string => (port === 22 ? host : `[${host}]:${port}`);
