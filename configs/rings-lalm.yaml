description: The constraint test on concentric rings, LALM
method: lalm
a: 2
b: 0.02
lambda: 15.5
r1: 100
r2: 1
r3: 1.2
gamma: 1.0e-5
delta1: 0.01
delta2: 3.0e-4
epsilon: 1.0e-4
tol: 0
max_iterations: 1000
shrinkage: componentwise
