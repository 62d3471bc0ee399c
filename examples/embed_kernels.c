/* Advance a case with nothing but OpenCL and the folder that `escodegen generate` wrote for it.
 *
 *     escodegen example cylinder
 *     escodegen generate cylinder.toml --output kernels
 *     cc -std=c99 -I kernels embed_kernels.c -lOpenCL -o embed_kernels
 *     ./embed_kernels kernels 100 state.bin
 *
 * state.bin is the state after 100 steps, laid out as kernels/state.bin is.
 */
#define CL_TARGET_OPENCL_VERSION 120
#include <CL/cl.h>
#include <stdio.h>
#include <stdlib.h>

#include "kernels.h"

static void check(int failure, const char *what)
{
    if (failure) {
        fprintf(stderr, "%s failed (%d)\n", what, failure);
        exit(1);
    }
}

/* The whole file, with a zero after it. */
static char *read_file(const char *folder, const char *name, size_t *size)
{
    char path[4096], *bytes;
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "rb");
    check(!file || fseek(file, 0, SEEK_END), path);
    *size = (size_t) ftell(file);
    rewind(file);
    bytes = (char *) calloc(*size + 1, 1);
    check(!bytes || fread(bytes, 1, *size, file) != *size || fclose(file), path);
    return bytes;
}

static cl_mem load_buffer(cl_context context, const char *folder, escodegen_buffer buffer)
{
    cl_int status;
    size_t size = buffer.bytes;
    char *bytes = buffer.file ? read_file(folder, buffer.file, &size) : (char *) calloc(size, 1);
    check(!bytes || size != buffer.bytes, "loading an array");
    cl_mem result = clCreateBuffer(context, CL_MEM_COPY_HOST_PTR, size, bytes, &status);
    check(status, "clCreateBuffer");
    free(bytes);
    return result;
}

/* NULL, with the driver's log on stderr, if the device cannot build it. */
static cl_kernel build_kernel(cl_context context, cl_device_id device, const char *folder, const escodegen_launch *launch)
{
    cl_int status;
    size_t size;
    char *source = read_file(folder, launch->file, &size);
    cl_program program = clCreateProgramWithSource(context, 1, (const char **) &source, &size, &status);
    check(status, launch->file);
    free(source);
    if (clBuildProgram(program, 1, &device, "-w", NULL, NULL) == CL_SUCCESS) {
        cl_kernel kernel = clCreateKernel(program, launch->kernel, &status);
        check(status, launch->kernel);
        return kernel;
    }
    char name[256] = "", *log;
    clGetDeviceInfo(device, CL_DEVICE_NAME, sizeof name - 1, name, NULL);
    check(clGetProgramBuildInfo(program, device, CL_PROGRAM_BUILD_LOG, 0, NULL, &size), "reading the build log");
    log = (char *) calloc(size + 1, 1);
    check(!log || clGetProgramBuildInfo(program, device, CL_PROGRAM_BUILD_LOG, size, log, NULL), "reading the build log");
    fprintf(stderr, "%s cannot build %s:\n%s\n", name, launch->file, log);
    free(log);
    return NULL;
}

/* A queue on the first device, of any platform, that builds all the kernels. */
static cl_command_queue first_that_builds(const char *folder, cl_context *context, cl_kernel *kernels)
{
    enum { MOST = 16 };
    cl_platform_id platforms[MOST];
    cl_uint platform_count = 0;
    clGetPlatformIDs(MOST, platforms, &platform_count);
    for (cl_uint p = 0; p < platform_count && p < MOST; ++p) {
        cl_device_id devices[MOST];
        cl_uint device_count = 0;
        clGetDeviceIDs(platforms[p], CL_DEVICE_TYPE_ALL, MOST, devices, &device_count);
        for (cl_uint d = 0; d < device_count && d < MOST; ++d) {
            cl_int status;
            int built = 0;
            *context = clCreateContext(NULL, 1, &devices[d], NULL, NULL, &status);
            while (!status && built < ESCODEGEN_LAUNCHES
                   && (kernels[built] = build_kernel(*context, devices[d], folder, &escodegen_launches[built])))
                ++built;
            if (built == ESCODEGEN_LAUNCHES) {
                cl_command_queue queue = clCreateCommandQueue(*context, devices[d], 0, &status);
                check(status, "clCreateCommandQueue");
                return queue;
            }
        }
    }
    fprintf(stderr, "No OpenCL device builds these kernels. For a CPU device that does, install your system's PoCL: "
                    "apt install pocl-opencl-icd\n");
    exit(1);
}

static void set_arguments(cl_kernel kernel, const escodegen_launch *launch, const cl_mem *buffers, int stage)
{
    for (unsigned i = 0; i < launch->argument_count; ++i) {
        escodegen_argument given = launch->arguments[i];
        escodegen_real real = (escodegen_real) (given.kind == ESCODEGEN_KEEP      ? escodegen_keep[stage]
                                                : given.kind == ESCODEGEN_ADVANCE ? escodegen_advance[stage]
                                                : given.kind == ESCODEGEN_DT      ? ESCODEGEN_TIME_STEP
                                                                                  : given.real);
        if (given.kind == ESCODEGEN_BUFFER)
            check(clSetKernelArg(kernel, i, sizeof(cl_mem), &buffers[given.integer]), launch->kernel);
        else if (given.kind == ESCODEGEN_INTEGER)
            check(clSetKernelArg(kernel, i, sizeof(cl_int), &given.integer), launch->kernel);
        else
            check(clSetKernelArg(kernel, i, sizeof real, &real), launch->kernel);
    }
}

int main(int count, char **words)
{
    if (count != 4) {
        fprintf(stderr, "usage: %s FOLDER STEPS STATE.bin\n", words[0]);
        return 2;
    }
    cl_int status;
    cl_context context;
    cl_kernel kernels[ESCODEGEN_LAUNCHES];
    cl_command_queue queue = first_that_builds(words[1], &context, kernels);
    cl_mem buffers[ESCODEGEN_BUFFERS];
    for (int i = 0; i < ESCODEGEN_BUFFERS; ++i)
        buffers[i] = load_buffer(context, words[1], escodegen_buffers[i]);

    int steps = atoi(words[2]);
    for (int step = 0; step < steps; ++step)
        for (int stage = 0; stage < ESCODEGEN_STAGES; ++stage)
            for (int i = 0; i < ESCODEGEN_LAUNCHES; ++i) {
                const escodegen_launch *launch = &escodegen_launches[i];
                set_arguments(kernels[i], launch, buffers, stage);
                status = clEnqueueNDRangeKernel(queue, kernels[i], launch->dimensions, NULL, launch->global_size,
                                                launch->local_size, 0, NULL, NULL);
                check(status, launch->kernel);
            }

    size_t size = escodegen_buffers[ESCODEGEN_STATE_BUFFER].bytes;
    escodegen_real *state = (escodegen_real *) malloc(size);
    status = clEnqueueReadBuffer(queue, buffers[ESCODEGEN_STATE_BUFFER], CL_TRUE, 0, size, state, 0, NULL, NULL);
    check(status, "reading the state");
    FILE *file = fopen(words[3], "wb");
    check(!file || fwrite(state, 1, size, file) != size || fclose(file), words[3]);
    printf("t = %g; the first field at the first node is %.15g\n", ESCODEGEN_TIME + steps * ESCODEGEN_TIME_STEP,
           state[ESCODEGEN_STATE_AT(0, 0, 0, 0)]);
    return 0;
}
