import { PROGRAMS } from './programs.js';

const [name, request] = process.argv.slice(2) as [keyof typeof PROGRAMS, string];
console.log(JSON.stringify(await PROGRAMS[name](JSON.parse(request) as never)));
