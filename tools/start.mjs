// "npm start": installs and builds, then runs the demo or, given arguments, the drover command.
import './setup.mjs';

// npm runs scripts at the root, and relative paths mean where the user stands.
process.chdir(process.env.INIT_CWD ?? '.');

if (process.argv.length > 2) await import('../packages/cli/bin/drover.js');
else {
  const { register } = await import('tsx/esm/api');
  register({ tsconfig: false });
  await import('./demo.ts');
}
