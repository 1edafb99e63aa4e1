description: The parameter sensitivity test, LALM
method: lalm
a: 1
b: 0.1
lambda: 13.5
r1: 60
r2: 2
r3: 1.5
gamma: 1.0e-5
delta1: 0.02
delta2: 0.01
epsilon: 1.0e-4
tol: 0
max_iterations: 200
shrinkage: componentwise
