"""How the work-groups of one launch share a table of tasks, each of which must end before the next begins.

OpenCL does not promise that groups run side by side, so no group is counted on. A task's blocks are cut into shares.
A *worker* claims those that are its own, which are in its cache, and then any others that are left. So it waits only
for shares that a running worker has begun. If that takes long, as when the system has paused that worker, it leaves.
Whoever ends a task's last share has nothing to wait for, so one worker always goes on.
"""

from collections.abc import Sequence
from textwrap import indent

from escodegen.compiler.records import Argument

TASK = ("routine", "first block", "blocks", "shares for each worker", "the most looks while waiting")
"""A row of `tasks`."""
_APART = 32
"""The integers from one counter to the next, so that none shares a cache line or its pair."""


def counters(workers: int) -> int:
    """The size of `progress`: of groups that came, of those that left, of ended shares, and of each one's claimed."""
    return (3 + workers) * _APART


def arguments(real: str) -> list[Argument]:
    buffers = {"tasks": "int32", "factors": real, "progress": "int32"}
    return [
        *(Argument(name, dtype, "read", buffer=name) for name, dtype in buffers.items()),
        *(Argument(name, "int32", "value") for name in ("task_count", "worker_count")),
    ]


# PoCL's mem_fence does nothing, which is enough only within a group.
FUNCTIONS = f"""
#ifdef __clang__
#define fence_between_groups() __atomic_thread_fence(__ATOMIC_ACQ_REL)
#else
#define fence_between_groups() mem_fence(CLK_GLOBAL_MEM_FENCE)
#endif
#if defined(__clang__) && defined(__x86_64__)
#define spare_the_core() __builtin_ia32_pause()
#else
#define spare_the_core()
#endif
#define counter(number) ((volatile __global int *) progress + {_APART} * (number))

int claim_below(volatile __global int *claimed, int end)
{{
  for (int next = *claimed; next < end; next = *claimed)
    if (atomic_cmpxchg(claimed, next, next + 1) == next)
      return next;
  return -1;
}}

int wait_for_all(volatile __global int *ended, int own, int all, int looks)
{{
  fence_between_groups();
  atomic_add(ended, own);
  for (; *ended < all; --looks)
  {{
    if (looks <= 0)
      return 0;
    spare_the_core();
  }}
  fence_between_groups();
  return 1;
}}

"""


def body(routines: Sequence[str], real: str, factor_count: int) -> str:
    """Each of `routines` is the statements for one `block`, which may read the task's `factor`s."""
    cases = "".join(
        f"case {number}:\n  for (; block < share_end; ++block)\n  {{\n{indent(routine, '    ')}  }}\n  break;\n"
        for number, routine in enumerate(routines)
    )
    return f"""{{
  int const worker = atomic_inc(counter(0));
  for (int number = 0, earlier = 0; worker < worker_count && number < task_count; ++number)
  {{
    __global int const *task = (__global int const *) tasks + {len(TASK)} * number;
    __global {real} const *factor = (__global {real} const *) factors + {factor_count} * number;
    int const each = task[3], all = each * worker_count;
    int ended = 0;
    for (int turn = 0; turn < worker_count; ++turn)
    {{
      int const owner = (worker + turn) % worker_count;
      for (int claimed; (claimed = claim_below(counter(3 + owner), earlier + each)) >= 0; ++ended)
      {{
        long const place = owner * each + claimed - earlier;
        int block = task[1] + task[2] * place / all;
        int const share_end = task[1] + task[2] * (place + 1) / all;
        switch (task[0])
        {{
{indent(cases, " " * 10)}        }}
      }}
    }}
    earlier += each;
    if (number + 1 < task_count && !wait_for_all(counter(2), ended, earlier * worker_count, task[4]))
      break;
  }}

  // The last to leave clears the counters for the next launch.
  fence_between_groups();
  if (atomic_inc(counter(1)) + 1 == get_num_groups(0))
    for (int number = 0; number < 3 + worker_count; ++number)
      *counter(number) = 0;
}}
"""
