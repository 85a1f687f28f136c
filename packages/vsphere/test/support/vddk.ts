import { fileURLToPath } from 'node:url';

const folder = fileURLToPath(new URL('simulator', import.meta.url));

/** The options that make a source use the stand-in for VDDK. It needs a simulator with TLS. */
export const withVddk = { vddk_libdir: folder, nbdkit_path: `${folder}/nbdkit.sh` };
